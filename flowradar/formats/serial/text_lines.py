"""Lines of numbers from a microcontroller, such as `I,Q` or `t,I,Q`, as they come from a port."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowradar.formats.arrays.series import Series, pick_columns
from flowradar.formats.arrays.shapes import shape_iq, shape_phase
from flowradar.formats.arrays.timing import find_timing
from flowradar.formats.clock import stamp_period
from flowradar.formats.serial.decoder import Decoder, Sample
from flowradar.formats.source import Source
from flowradar.formats.table import Table
from flowradar.formats.table_layout import find_layout

_MAX_LINE_BYTES = 2**16
_WRAP = 2**32
"""Where a microcontroller's clock begins again: after 72 minutes, if it counts microseconds."""
_FIRST_LINES = 3
"""Among these, lines of words are a boot message."""
_SKIPPED = "lines of words among the samples were passed over. If they stand for samples, every rate is off"


class LineDecoder(Decoder):
    """Columns are chosen as for a table on disk. The signal is I/Q unless `signal` says phase."""

    format = "text"

    def __init__(self, first: bytes, source: Source) -> None:
        super().__init__(first, source)
        self._rest, self._count, self._stamp = b"", -1, np.nan
        self._skipped = 0
        lines = [line.decode(errors="replace") for line in first.splitlines()[:-1]]
        layout = find_layout(lines[-400:], source.name)
        if not layout.separator and "," in lines[-1]:
            # One word of a boot message is no header, and a microcontroller prints no decimal commas.
            layout = find_layout([line.replace(",", ", ") for line in lines[len(lines) // 2 :]], source.name)
        self._table = Table(source.name, layout)
        self._rows = self._table.parse(lines)
        source.described = described = source.described.replace(signal=source.described.signal or "iq")
        whole = Series(self._rows.shape[1:], self._rows.dtype, None, lambda: iter([(None, self._rows)]))
        self._series = series = pick_columns(replace(whole, columns=self._table.columns), described, source.name)
        if not series.time or series.time.name or described.time_unit or described.frame_rate_hz:
            timing = find_timing(series, described, source.name)
        else:  # A bare stamp has no unit, and the port's own pace tells the rate.
            timing = None
        self.frame_rate_hz = timing.rate_hz if timing else None
        self._learn_steps(next(series.blocks())[0])
        shape = shape_phase if described.signal == "phase" else shape_iq
        shaped = shape(series, next(series.blocks())[1], source, 1.0)
        self._spec, self._convert = shaped.spec, shaped.convert
        self.guesses += [*series.guesses, *(timing.guesses if timing else ())]
        self.warnings += shaped.warnings

    def feed(self, data: bytes) -> list[Sample]:
        *lines, self._rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        self._rest = self._rest[-_MAX_LINE_BYTES:]
        texts = [line.decode(errors="replace") + "\n" for line in lines if line.strip()]
        self._rows = self._table.parse(texts)
        self._skipped += (len(texts) - len(self._rows)) * (self._count >= _FIRST_LINES)
        if self._skipped and not self._period and _SKIPPED not in self.warnings:
            self.warnings.append(_SKIPPED)
        if not len(self._rows):
            return []
        stamps, rows = next(self._series.blocks())
        samples = []
        for index, row in enumerate(self._convert(rows).astype(self._spec.data.dtype)):
            is_whole = bool(np.isfinite(row).all())
            self._count += 1 if stamps is None else self._frames_until(stamps[index] if is_whole else np.nan)
            samples.append(Sample(self._count, row if is_whole else None))
        return samples

    def _learn_steps(self, stamps: np.ndarray | None) -> None:
        """The usual step of the lines' own clock, in whatever unit, and how far it strays without a loss."""
        self._period = None if stamps is None else stamp_period(stamps)
        if stamps is not None and self._period:
            steps = np.diff(stamps[np.isfinite(stamps)])
            # A coarse clock stands still and then leaps.
            stray = np.quantile(np.abs(steps - self._period), 1 if np.mean(steps == 0) > 0.05 else 0.9)
            self._tolerance = max(0.5 * self._period, 1.5 * float(stray))

    def _frames_until(self, stamp: float) -> int:
        """Negative after a damaged stamp, which puts the count right again."""
        if not self._period:
            return 1
        step = stamp - self._stamp
        step += _WRAP if -_WRAP < step < -_WRAP / 2 else 0
        self._stamp = stamp if np.isfinite(stamp) else self._stamp + self._period
        return round(step / self._period) if abs(step - self._period) > self._tolerance else 1
