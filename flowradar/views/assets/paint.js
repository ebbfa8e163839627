// Paints a figure (views/figures.py) on a canvas: axes, an image, shaded spans, lines and dots.
"use strict";

const MARGIN = { left: 46, right: 10, top: 6, bottom: 22 };
const RAMP = [[12, 14, 44], [52, 38, 116], [34, 110, 160], [38, 178, 150], [176, 222, 92], [255, 248, 190]];

function rampColour(share) {
  const place = Math.min(share * (RAMP.length - 1), RAMP.length - 1.001);
  const below = Math.floor(place);
  return RAMP[below].map((value, i) => value + (RAMP[below + 1][i] - value) * (place - below));
}

// Cell 0 means "no data" and stays clear.
const PALETTE = new Uint32Array(
  Uint8ClampedArray.from({ length: 1024 }, (_, i) => (i < 4 ? 0 : [...rampColour(((i >> 2) - 1) / 254), 255][i % 4])).buffer,
);

function bitmap(width, height, cellAt) {
  const pixels = new ImageData(width, height);
  const words = new Uint32Array(pixels.data.buffer);
  for (let y = 0; y < height; y++) for (let x = 0; x < width; x++) words[y * width + x] = PALETTE[cellAt(x, y)];
  const canvas = el("canvas", { width, height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

function ticks([low, high], count, isTime) {
  const least = (high - low) / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(least));
  const clockSteps = isTime && least > 1 ? [2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400] : [];
  const step = [...clockSteps, ...[1, 2, 5, 10].map((factor) => factor * decade)].find((size) => size >= least);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => {
    const value = (first + i) * step;
    const large = Math.abs(value) >= 1e5 || (value !== 0 && Math.abs(value) < 1e-3);
    return [value, isTime ? clock(value, step < 1 ? 1 : 0) : large ? value.toExponential(1) : String(Number(value.toPrecision(6)))];
  });
}

// The indices of a line's points within `limits`, and one more on each side.
function visible(line, limits) {
  if (line.unordered) return [0, line.x.length];
  return [Math.max(0, search(line.x, limits[0]) - 1), Math.min(line.x.length, search(line.x, limits[1]) + 1)];
}

function extent(lines, axis, xLimits, leastSpan = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const line of lines.filter(({ style }) => style !== "ridge" && style !== "marks")) {
    const [first, last] = xLimits ? visible(line, xLimits) : [0, line.x.length];
    for (let i = first; i < last; i++) {
      const value = line[axis][i];
      if (Number.isFinite(value)) { low = Math.min(low, value); high = Math.max(high, value); }
    }
  }
  if (low > high) return [0, leastSpan || 1];
  const isConstant = high - low <= 1e-5 * Math.abs(high);
  const span = Math.max(isConstant ? 0.2 * Math.abs(high) : high - low, leastSpan) || 1;
  const half = span * (axis === "y" ? 0.58 : 0.51);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function frameOf(figure, width, height, timeLimits) {
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  let x = (figure.over_time && timeLimits) || figure.image?.x || extent(figure.lines, "x");
  let y = figure.image?.y || extent(figure.lines, "y", x, figure.least_span);
  if (figure.lines.some(({ style }) => style === "ridge")) y = [y[0] - 0.12 * (y[1] - y[0]), y[1]];
  if (figure.shape === "square") {
    const scale = Math.max((x[1] - x[0]) / (right - left), (y[1] - y[0]) / (bottom - top));
    const around = ([low, high], pixels) => [(low + high - scale * pixels) / 2, (low + high + scale * pixels) / 2];
    [x, y] = [around(x, right - left), around(y, bottom - top)];
  }
  return {
    left, right, top, bottom, x, y,
    px: (value) => left + ((value - x[0]) / (x[1] - x[0])) * (right - left),
    py: (value) => bottom - ((value - y[0]) / (y[1] - y[0])) * (bottom - top),
    valueAt: (pixel) => x[0] + ((pixel - left) / (right - left)) * (x[1] - x[0]),
  };
}

function paintAxes(pen, frame, figure) {
  Object.assign(pen, { fillStyle: cssColour("soft"), strokeStyle: cssColour("rule"), textAlign: "right", textBaseline: "middle" });
  pen.beginPath();
  for (const [value, label] of ticks(frame.y, (frame.bottom - frame.top) / 24)) {
    const y = Math.round(frame.py(value)) + 0.5;
    pen.moveTo(frame.left, y); pen.lineTo(frame.right, y);
    pen.fillText(label, frame.left - 5, y, MARGIN.left - 6);
  }
  pen.textAlign = "center";
  for (const [value, label] of ticks(frame.x, (frame.right - frame.left) / 58, figure.over_time)) {
    const x = Math.round(frame.px(value)) + 0.5;
    pen.moveTo(x, frame.bottom); pen.lineTo(x, frame.bottom + 4);
    pen.fillText(label, Math.min(x, frame.right + MARGIN.right - pen.measureText(label).width / 2), frame.bottom + 13);
  }
  pen.moveTo(frame.left, frame.bottom + 0.5); pen.lineTo(frame.right, frame.bottom + 0.5);
  pen.stroke();
}

function paintImage(pen, frame, image) {
  image.bitmap ??= bitmap(image.columns, image.rows, (x, y) => image.cells[x * image.rows + image.rows - 1 - y]);
  const [left, top] = [frame.px(image.x[0]), frame.py(image.y[1])];
  pen.drawImage(image.bitmap, left, top, frame.px(image.x[1]) - left, frame.py(image.y[0]) - top);
}

// Points that share a pixel column become one stroke from their least to their greatest: a night draws as fast as a minute.
function paintCurve(pen, frame, line) {
  const [first, last] = visible(line, frame.x);
  const crowded = last - first > 3 * (frame.right - frame.left) && !line.unordered;
  pen.beginPath();
  let joined = false;
  for (let i = first; i < last; ) {
    const x = frame.px(line.x[i]);
    const stop = crowded ? clamp(search(line.x, frame.valueAt(x + 1)), i + 1, last) : i + 1;
    let [low, high] = [Infinity, -Infinity];
    for (; i < stop; i++) if (Number.isFinite(line.y[i])) { low = Math.min(low, line.y[i]); high = Math.max(high, line.y[i]); }
    if (low <= high) {
      if (joined) pen.lineTo(x, frame.py(low));
      else { pen.moveTo(x - 0.5, frame.py(low)); pen.lineTo(x, frame.py(low)); }
      if (high > low) pen.lineTo(x, frame.py(high));
    }
    joined = low <= high;
  }
  pen.lineWidth = crowded ? 1 : 1.6;
  pen.setLineDash(line.style === "dashed" && !crowded ? [5, 4] : []);
  pen.stroke();
}

function paintDots(pen, frame, line) {
  const [first, last] = visible(line, frame.x);
  const radius = clamp((frame.right - frame.left) / (last - first) / 2, 1.1, 2.8);
  for (let i = first; i < last; i += Math.ceil((last - first) / 4000)) {
    if (!Number.isFinite(line.y[i])) continue;
    pen.beginPath();
    pen.arc(frame.px(line.x[i]), frame.py(line.y[i]), radius, 0, 2 * Math.PI);
    pen.fill();
  }
}

// Confidence, from 0 to 1, as a low ridge along the foot of the chart.
function paintRidge(pen, frame, line) {
  const [first, last] = visible(line, frame.x);
  const every = Math.ceil((last - first) / 2000);
  const halfStep = (every * (line.x[1] - line.x[0] || 1)) / 2;
  pen.beginPath();
  for (let i = first; i < last; i += every) {
    const [left, right] = [frame.px(line.x[i] - halfStep), frame.px(line.x[i] + halfStep)];
    if (line.y[i] > 0) pen.rect(left, frame.bottom, right - left, -18 * Math.min(line.y[i], 1));
  }
  pen.globalAlpha = 0.25;
  pen.fill();
}

function paintMarks(pen, frame, line) {
  const [first, last] = visible(line, frame.x);
  if (last - first > (frame.right - frame.left) / 3) return;
  for (let i = first; i < last; i++) pen.fillRect(frame.px(line.x[i]) - 0.75, line.low ? frame.bottom - 9 : frame.top, 1.5, 9);
}

const PAINTERS = { line: paintCurve, dashed: paintCurve, dots: paintDots, ridge: paintRidge, marks: paintMarks };

function paintFigure(pen, width, height, figure, timeLimits) {
  const frame = frameOf(figure, width, height, timeLimits);
  paintAxes(pen, frame, figure);
  pen.beginPath();
  pen.rect(frame.left, frame.top, frame.right - frame.left, frame.bottom - frame.top);
  pen.clip();
  if (figure.image) paintImage(pen, frame, figure.image);
  for (const [colour, spans] of Object.entries(figure.spans ?? {})) {
    Object.assign(pen, { fillStyle: cssColour(colour), globalAlpha: 0.22 });
    pen.beginPath();
    for (const [start, end] of spans) pen.rect(frame.px(start), frame.top, Math.max(frame.px(end) - frame.px(start), 0.3), height);
    pen.fill();
  }
  figure.lines.forEach((line, index) => {
    const colour = cssColour(figure.image ? "track" : (line.colour ?? lineColour(index)));
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, globalAlpha: 1, lineJoin: "round" });
    PAINTERS[line.style](pen, frame, line);
  });
  return frame;
}

// A range-angle image as the room seen from above, with the radar at the bottom.
function paintFan(pen, width, height, figure) {
  const { image } = figure;
  const radians = (degrees) => (degrees * Math.PI) / 180;
  const radius = Math.min(height - 26, (width / 2 - 26) / Math.sin(radians(image.x[1])));
  const [centreX, centreY] = [width / 2, (height + radius) / 2 + 6];
  const place = (degrees, pixels) => [centreX + pixels * Math.sin(radians(degrees)), centreY - pixels * Math.cos(radians(degrees))];
  const fan = bitmap(Math.ceil(width), height, (x, y) => {
    const degrees = (Math.atan2(x - centreX, centreY - y) * 180) / Math.PI;
    const rangeM = (Math.hypot(x - centreX, centreY - y) / radius) * image.y[1];
    const column = Math.floor(((degrees - image.x[0]) / (image.x[1] - image.x[0])) * image.columns);
    const row = clamp(((rangeM - image.y[0]) / (image.y[1] - image.y[0])) * image.rows - 0.5, 0, image.rows - 1);
    if (column < 0 || column >= image.columns || rangeM > image.y[1]) return 0;
    const [nearer, farther] = [Math.floor(row), Math.ceil(row)].map((whole) => image.cells[column * image.rows + whole]);
    return Math.round(nearer + (farther - nearer) * (row % 1));
  });
  pen.drawImage(fan, 0, 0);
  Object.assign(pen, { fillStyle: cssColour("soft"), strokeStyle: "#ffffff38", textAlign: "right", textBaseline: "top" });
  for (const [rangeM, label] of ticks([0, image.y[1]], radius / 36).slice(1)) {
    const pixels = (rangeM / image.y[1]) * radius;
    pen.beginPath();
    pen.arc(centreX, centreY, pixels, radians(image.x[0] - 90), radians(image.x[1] - 90));
    pen.stroke();
    const [x, y] = place(image.x[0], pixels);
    pen.fillText(`${label} m`, x + 2, y + 5);
  }
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  for (const degrees of [-60, -30, 0, 30, 60]) pen.fillText(`${degrees}°`, ...place(degrees, radius + 9 + Math.abs(degrees) / 7));
  for (const line of figure.lines) {
    const [x, y] = place(line.x[0], (line.y[0] / image.y[1]) * radius);
    Object.assign(pen, { strokeStyle: "#fff", fillStyle: "#fff", lineWidth: 1.5 });
    pen.beginPath();
    pen.arc(x, y, 9, 0, 2 * Math.PI);
    pen.stroke();
    pen.fillText(line.tag, x, y - 18);
  }
}
