"""When a person breathes and their heart beats, and what each does to the skin."""

from __future__ import annotations

import numpy as np

from flowradar.simulation.contents import Person, Span
from flowradar.simulation.randomness import Seed, smooth_noise, smoothstep

MARGIN_S = 60.0  # rhythms start before the scene and outlast it, so every frame lies inside a cycle
BATCH = 256  # random numbers are drawn this many at a time


def _mean_rate(rate: float | tuple[Span, ...]) -> tuple[np.ndarray, np.ndarray]:
    times_s, rates_bpm = np.array(rate if isinstance(rate, tuple) else ((0.0, rate),), float).T
    return np.ascontiguousarray(times_s), np.ascontiguousarray(rates_bpm)


class Breathing:
    """Breaths of uneven length and depth: a quick inhalation, then a passive exhalation that tails off."""

    def __init__(self, person: Person, seconds: float, seed: Seed) -> None:
        random = seed.generator("breaths")
        schedule, spread = _mean_rate(person.breathing_bpm), person.breathing_variability
        usual_inhale = random.uniform(0.35, 0.45)
        pauses = [span for span in reversed(person.apneas_s) if span[1] > -MARGIN_S]
        cycles = []
        time_s, trend = -MARGIN_S + random.uniform(0, 10), 0.0
        while time_s < seconds + MARGIN_S:
            if pauses and time_s >= pauses[-1][0] - 1e-9:
                cycles.append((time_s, 0.0, 0.5))
                time_s = max(time_s + 1e-3, pauses.pop()[1])
                continue
            drift, jitter, depth, inhale = np.clip(random.standard_normal(4), -2.5, 2.5)
            trend = 0.8 * trend + 0.6 * drift
            length = (trend + jitter) / np.sqrt(2)
            period_s = 60 / np.interp(time_s, *schedule) * np.exp(spread * length - spread**2 / 2)
            size = np.exp(2 * spread * (0.5 * length + 0.87 * depth))  # long breaths tend to be deep
            if pauses and (left_s := pauses[-1][0] - time_s) < 1.5 * period_s:
                size, period_s = size * min(1.0, left_s / period_s), left_s
            cycles.append((time_s, size, usual_inhale * (1 + 0.7 * spread * inhale)))
            time_s += period_s
        self.starts_s, self.depths, self.inhale_shares = np.array([*cycles, (time_s, 0.0, 0.5)]).T.copy()
        self.periods_s = np.diff(self.starts_s, append=time_s + 1)

    @property
    def peaks_s(self) -> np.ndarray:
        """The end of each inhalation."""
        return (self.starts_s + self.inhale_shares * self.periods_s)[self.depths > 0]

    def expansion(self, times_s: np.ndarray) -> np.ndarray:
        """0 with the lungs at rest, about 1 after a mean inhalation."""
        cycle = np.maximum(np.searchsorted(self.starts_s, times_s, "right") - 1, 0)
        through = np.clip((times_s - self.starts_s[cycle]) / self.periods_s[cycle], 0, 1)
        inhale = self.inhale_shares[cycle]
        out = np.maximum(through - inhale, 0) / (1 - inhale)
        exhaling = (1 - out) ** 4 * (1 + 4 * out)  # steepest a quarter of the way, and flat at both ends
        return self.depths[cycle] * np.where(through < inhale, smoothstep(through / inhale), exhaling)


class Heartbeat:
    """Beats whose intervals follow the breath and slower waves. Each empties the ventricles and refills them."""

    def __init__(self, person: Person, seconds: float, seed: Seed, breathing: Breathing) -> None:
        random = seed.generator("beats")
        self.tap = random.uniform(0.2, 0.9)  # the apex strikes the chest wall harder in some people
        self.sound_hz = random.uniform(25, 35), random.uniform(38, 48)
        schedule, keys = _mean_rate(person.heart_bpm), seed.keys("heart waves", 2)
        batches = []
        time_s = -MARGIN_S + random.uniform(0, 2)
        while time_s < seconds + MARGIN_S / 2:
            grid_s = time_s + np.arange(0, 3.0 * BATCH, 0.2)
            sinus_arrhythmia = (0.4 - breathing.expansion(grid_s)) / 0.37  # faster while the lungs are full
            pressure_waves = smooth_noise(keys[:1], grid_s, 0.15)[:, 0]
            drift = smooth_noise(keys[1:], grid_s, 0.02)[:, 0]
            change = 0.6 * sinus_arrhythmia + 0.5 * pressure_waves + 0.5 * drift
            rate_hz = np.interp(grid_s, *schedule) / 60 * np.exp(-person.heart_variability * change)
            beats_so_far = np.concatenate([[0], np.cumsum(rate_hz[1:] + rate_hz[:-1]) * 0.1])
            jitter = 0.37 * person.heart_variability * np.clip(random.standard_normal(BATCH), -3, 3)
            wanted = np.cumsum(1 + jitter)
            batches.append(np.interp(wanted[wanted < beats_so_far[-1]], beats_so_far, grid_s))
            time_s = batches[-1][-1]
        self.beats_s = np.concatenate(batches)
        self.strengths = 1 + 0.08 * np.clip(seed.generator("strength").standard_normal(self.beats_s.size), -3, 3)
        one_beat = np.linspace(0, 60 / 70, 200)
        self.peak_to_peak = float(np.ptp(self._wall(one_beat, np.full_like(one_beat, 60 / 70))))

    def pulse(self, times_s: np.ndarray) -> np.ndarray:
        """Outward movement of the skin, about 1 from peak to peak."""
        since_s, interval_s, strength = self._locate(times_s)
        return strength * self._wall(since_s, interval_s) / self.peak_to_peak

    def sounds(self, times_s: np.ndarray) -> np.ndarray:
        """The two heart sounds: bursts at the start and the end of systole, the first of amplitude 1."""
        since_s, interval_s, strength = self._locate(times_s)

        def burst(after_s: np.ndarray, length_s: float, tone_hz: float) -> np.ndarray:
            return np.sin(np.pi * np.clip(after_s / length_s, 0, 1)) ** 2 * np.sin(2 * np.pi * tone_hz * after_s)

        first = burst(since_s - 0.01, 0.11, self.sound_hz[0])
        return strength * (first + 0.6 * burst(since_s - _systole_s(interval_s), 0.08, self.sound_hz[1]))

    def _locate(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        beat = np.clip(np.searchsorted(self.beats_s, times_s, "right") - 1, 0, self.beats_s.size - 2)
        return times_s - self.beats_s[beat], self.beats_s[beat + 1] - self.beats_s[beat], self.strengths[beat]

    def _wall(self, since_s: np.ndarray, interval_s: np.ndarray) -> np.ndarray:
        systole_s = _systole_s(interval_s)
        diastole_s = interval_s - systole_s
        emptied = smoothstep((since_s / systole_s - 0.2) / 0.8)
        early_filling = smoothstep((since_s - systole_s) / np.minimum(0.6 * diastole_s, 0.25))
        late_filling = smoothstep((since_s - systole_s) / diastole_s)
        tap = np.sin(np.pi * np.clip(since_s / (0.5 * systole_s), 0, 1)) ** 2
        return self.tap * tap - emptied + 0.65 * early_filling + 0.35 * late_filling


def _systole_s(interval_s: np.ndarray) -> np.ndarray:
    """Systole shortens with the square root of the interval, as the QT interval does."""
    return np.minimum(0.37 * np.sqrt(interval_s), 0.58 * interval_s)
