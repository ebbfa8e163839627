// What the page derives from a displacement for the eye alone. No result depends on it.
"use strict";

// A moving mean with triangular weights, as two passes of a box. Blanks stay blank and do not spread.
function smooth(values, halfWidth) {
  const box = (input) => {
    const output = new Float64Array(input.length);
    let [sum, count] = [0, 0];
    for (let i = -halfWidth; i < input.length; i++) {
      const [entering, leaving] = [input[i + halfWidth], input[i - halfWidth - 1]];
      if (Number.isFinite(entering)) { sum += entering; count++; }
      if (Number.isFinite(leaving)) { sum -= leaving; count--; }
      if (i >= 0) output[i] = Number.isNaN(input[i]) ? NaN : sum / count;
    }
    return output;
  };
  return box(box(values));
}

// Breathing is some thirty times the heartbeat, so the slow part is taken off twice. The filter has no delay.
function withoutBreathing(values, stepS) {
  const halfWidth = Math.max(1, Math.round(0.3 / stepS));
  const fast = (input) => smooth(input, halfWidth).map((slow, i) => input[i] - slow);
  return smooth(fast(fast(values)), Math.floor(0.03 / stepS));
}

function fft(real, imaginary) {
  const size = real.length;
  for (let i = 1, j = 0; i < size; i++) {
    let bit = size >> 1;
    for (; j & bit; bit >>= 1) j ^= bit;
    j ^= bit;
    if (i < j) [real[i], real[j], imaginary[i], imaginary[j]] = [real[j], real[i], imaginary[j], imaginary[i]];
  }
  for (let half = 1; half < size; half <<= 1) {
    for (let k = 0; k < half; k++) {
      const [cos, sin] = [Math.cos((Math.PI * k) / half), -Math.sin((Math.PI * k) / half)];
      for (let a = k; a < size; a += 2 * half) {
        const b = a + half;
        const re = real[b] * cos - imaginary[b] * sin, im = real[b] * sin + imaginary[b] * cos;
        real[b] = real[a] - re; imaginary[b] = imaginary[a] - im;
        real[a] += re; imaginary[a] += im;
      }
    }
  }
}

const SPECTROGRAM = { windowS: 12, columns: 160, topBpm: 210, depthDb: 36 };

// The spectrogram of the chest's velocity, which lifts the heartbeat towards the breath; each column has its own scale.
function spectrogram(times, values, [startS, endS]) {
  const { windowS, columns, topBpm, depthDb } = SPECTROGRAM;
  const stepS = times[1] - times[0];
  const length = Math.max(8, Math.round(windowS / stepS));
  const size = 2 ** Math.ceil(Math.log2(3 * length));
  const binBpm = 60 / (size * stepS);
  const rows = Math.min(size / 2, Math.ceil(topBpm / binBpm));
  const taper = Float64Array.from({ length }, (_, i) => Math.sin((Math.PI * (i + 0.5)) / length) ** 2);
  const cells = new Uint8Array(columns * rows);
  for (let column = 0; column < columns; column++) {
    const centreS = startS + ((column + 0.5) / columns) * (endS - startS);
    if (centreS < times[0] || centreS > times.at(-1)) continue;
    const first = clamp(Math.round((centreS - times[0]) / stepS - length / 2), 0, Math.max(0, times.length - length - 1));
    const [real, imaginary] = [new Float64Array(size), new Float64Array(size)];
    let known = 0;
    for (let i = 0; i < length; i++) {
      const change = values[first + i + 1] - values[first + i];
      if (Number.isFinite(change)) { real[i] = change * taper[i]; known++; }
    }
    if (known < 0.75 * length) continue;
    fft(real, imaginary);
    const levels = real.subarray(0, rows).map((re, i) => 10 * Math.log10(re * re + imaginary[i] ** 2 + 1e-30));
    const peak = Math.max(...levels);
    levels.forEach((level, row) => { cells[column * rows + row] = 1 + 254 * Math.max(0, 1 + (level - peak) / depthDb); });
  }
  return { x: [startS, endS], y: [-binBpm / 2, (rows - 0.5) * binBpm], columns, rows, cells, levels: [-depthDb, 0], unit: "dB" };
}
