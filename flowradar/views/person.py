"""One person's results, summed up in bounded memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowradar.engine import Spec, State
from flowradar.views.binning import Binned

Columns = Mapping[str, np.ndarray]

MAX_BINS = {"rates": 44_000, "waveforms": 740_000}
"""For everybody together: ten hours of one person at 20 samples a second, in under 6 MB of page."""
MAX_BEATS = 100_000
FINEST_WAVEFORM_HZ = 50.0
VITALS = ("breathing", "heart")
RATE_COLUMNS = ("range_m", "angle_deg", "breathing_bpm", "breathing_confidence", "heart_bpm", "heart_confidence")
MEDIAN_STEP_BPM, TOP_BPM = 0.1, 300


class Person:
    def __init__(self, id: int) -> None:
        self.id = id
        self.first_s, self.last_s = np.inf, -np.inf
        self.series: dict[str, Binned] = {}
        self.beats = np.empty((0, 2))
        self._unit = "mm"
        self._latest: dict[str, float] = dict.fromkeys((*RATE_COLUMNS, "state"), np.nan)
        self._state_s = np.zeros(len(State))
        self._steps = 0
        self._histograms = {vital: np.zeros(round(TOP_BPM / MEDIAN_STEP_BPM) + 1, np.int32) for vital in VITALS}

    def add(self, rows: Columns, spec: Spec) -> None:
        self.first_s = float(np.fmin(self.first_s, np.fmin.reduce(rows["time_s"])))
        self.last_s = float(np.fmax(self.last_s, np.fmax.reduce(rows["time_s"])))
        if spec.kind == "rates":
            self._add_rates(rows, spec.step_s or 1.0)
        elif spec.kind == "waveforms":
            self._add_waveform(rows, spec)
        else:
            self.beats = np.concatenate([self.beats, np.column_stack([rows["time_s"], rows["interval_ms"]])])

    def forget_before(self, time_s: float) -> None:
        for series in self.series.values():
            series.forget_before(time_s)
        self.beats = self.beats[self.beats[:, 0] >= time_s]

    def summary(self, from_s: float, live: bool) -> dict[str, Any]:
        """What assets/results.js draws. The place is the latest while live, and otherwise the usual one."""
        rates = self._rates(from_s) if "rates" in self.series else None
        place = {
            name: self._latest[name] if live or rates is None else _median(rates[name])
            for name in ("range_m", "angle_deg")
        }
        beats = self.beats[self.beats[:, 0] >= from_s]
        return {
            "id": self.id,
            "first_s": self.first_s,
            "last_s": self.last_s,
            **place,
            "state": State(int(self._latest["state"])).name if rates else "ok",
            "blank_s": {state.name: self._state_s[state] for state in State if state and self._state_s[state]},
            **{vital: self._figures(vital) for vital in VITALS},
            "rates": rates,
            "waveform": self._waveform(from_s) if "waveforms" in self.series else None,
            "beats": {"time_s": beats[:, 0], "interval_ms": beats[:, 1]} if len(beats) else None,
        }

    def _series(self, kind: str, step_s: float, width: int) -> Binned:
        if kind not in self.series:
            self.series[kind] = Binned(step_s, width, MAX_BINS[kind])
        return self.series[kind]

    def _add_rates(self, rows: Columns, step_s: float) -> None:
        states = rows["state"][:, None] == np.arange(len(State))
        answered = [np.isfinite(rows[f"{vital}_bpm"]) for vital in VITALS]
        values = np.column_stack([*(rows[name] for name in RATE_COLUMNS), *answered, states])
        self._series("rates", step_s, values.shape[1]).add(rows["time_s"], values)
        self._latest = {name: float(rows[name][-1]) for name in self._latest}
        self._state_s += step_s * states.sum(axis=0)
        self._steps += int((~states[:, State.warming_up] | np.any(answered, axis=0)).sum())
        for vital, known in zip(VITALS, answered, strict=True):
            bins = np.rint(rows[f"{vital}_bpm"][known].clip(0, TOP_BPM) / MEDIAN_STEP_BPM).astype(int)
            np.add.at(self._histograms[vital], bins, 1)

    def _add_waveform(self, rows: Columns, spec: Spec) -> None:
        if "waveforms" not in self.series and np.isnan(rows["displacement_mm"]).all():
            self._unit = "rad" if np.isfinite(rows["phase_rad"]).any() else "mm"
        column = "displacement_mm" if self._unit == "mm" else "phase_rad"
        step_s = np.ceil(spec.rate_hz / FINEST_WAVEFORM_HZ) / spec.rate_hz
        self._series("waveforms", float(step_s), 1).add(rows["time_s"], rows[column])

    def _figures(self, vital: str) -> dict[str, float]:
        below = np.cumsum(self._histograms[vital])
        median = MEDIAN_STEP_BPM * float(np.searchsorted(below, below[-1] / 2)) if below[-1] else np.nan
        return {"latest": self._latest[f"{vital}_bpm"], "median": median, "answered": below[-1] / max(1, self._steps)}

    def _rates(self, from_s: float) -> dict[str, Any]:
        time_s, means = self.series["rates"].read(from_s)
        values, answered, states = np.split(means, [len(RATE_COLUMNS), len(RATE_COLUMNS) + len(VITALS)], axis=1)
        rates = dict(zip(RATE_COLUMNS, values.T, strict=True))
        # Where steps were merged, a few answers must not hide that most are blank.
        for vital, share in zip(VITALS, answered.T, strict=True):
            rates[f"{vital}_bpm"] = np.where(share >= 0.5, rates[f"{vital}_bpm"], np.nan)
        reason = np.where(states[:, 0] < 1, 1 + np.nan_to_num(states[:, 1:]).argmax(axis=1), State.ok)
        codes = np.where(np.isnan(states[:, 0]), 0, 1 + reason).astype(np.uint8)
        return {"time_s": time_s, "step_s": time_s.step, **rates, "state": codes, "states": [s.name for s in State]}

    def _waveform(self, from_s: float) -> dict[str, Any]:
        time_s, means = self.series["waveforms"].read(from_s)
        return {"time_s": time_s, "values": means[:, 0], "unit": self._unit}


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
