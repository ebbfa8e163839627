"""The faults of an input that every run should warn of: too few frames, and a converter that clips."""

from __future__ import annotations

from collections import Counter

import numpy as np

from flowradar.engine import SIGNALS, Chunk, Spec
from flowradar.inspection.suitability import heart_band, unwrapping

CLIPPED_SHARE = 0.001
_AT_FULL_SCALE = 0.999
_FLAT_TOP_SHARE = 0.005
_LOOKS_PER_S = 4


class InputWatch:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._samples = self._at_full_scale = 0
        self._extremes = [-np.inf, -np.inf]
        self._at_extreme: Counter[int] = Counter()
        self._before = np.empty((0, 0))

    def see(self, chunk: Chunk) -> None:
        """Of raw frames only a few chirps a second are looked at, so that this costs nothing."""
        if self._spec.kind not in ("adc", "iq") or not len(chunk):
            return
        if self._spec.kind == "adc":
            frames = np.flatnonzero(chunk["frame"] % max(1, round(self._spec.frame_rate_hz / _LOOKS_PER_S)) == 0)
            values = chunk["data"][frames, 0][chunk["valid"][frames, 0]]
        else:
            values = chunk["data"][chunk["valid"]]
        if not values.size:
            return
        values = np.ascontiguousarray(values).view(values.real.dtype)
        self._samples += values.size
        if full_scale := self._spec.radar.full_scale:
            limit = _AT_FULL_SCALE * full_scale
            self._at_full_scale += int(np.count_nonzero((values >= limit) | (values <= -limit)))
        self._count_extremes(values)

    def _count_extremes(self, values: np.ndarray) -> None:
        """Where the scale is not known, or a stage before the converter clips, the signal rests at its extremes."""
        rests: np.ndarray | bool = True
        if self._spec.kind == "iq":
            recent = np.concatenate([self._before, values]) if self._before.size else np.pad(values, ((2, 0), (0, 0)))
            rests, self._before = (
                (recent[2:] == recent[1:-1]) & (recent[2:] == recent[:-2]) & (values != 0),
                recent[-2:],
            )
        for side, (sign, extreme) in enumerate(((1, float(values.max())), (-1, float(values.min())))):
            if sign * extreme > self._extremes[side]:
                self._extremes[side], self._at_extreme[side] = sign * extreme, 0
            if sign * extreme == self._extremes[side]:
                self._at_extreme[side] += int(np.count_nonzero((values == extreme) & rests))

    @property
    def clipped_share(self) -> float | None:
        if not self._samples:
            return None
        shares = [self._at_extreme[side] / self._samples for side in (0, 1)]
        if self._spec.kind == "adc":
            is_flat_topped = min(shares) > _FLAT_TOP_SHARE and min(self._extremes) >= 127
        else:
            is_flat_topped = _FLAT_TOP_SHARE < sum(shares) < 0.9
        return max(self._at_full_scale / self._samples, sum(shares) * is_flat_topped)

    def warnings(self) -> list[str]:
        if self._spec.kind not in SIGNALS:
            return []
        found = [str(verdict) for verdict in (unwrapping(self._spec), heart_band(self._spec)) if verdict]
        if (share := self.clipped_share) and share > CLIPPED_SHARE:
            gain = " (in a TI .cfg, profileCfg's last field)" if self._spec.kind == "adc" else ""
            found.append(
                f"the ADC clips: {share:.1%} of the samples are at the end of its scale, which makes false echoes and "
                f"harmonics. Lower the receiver's gain{gain}, or move the nearest reflector away"
            )
        return found
