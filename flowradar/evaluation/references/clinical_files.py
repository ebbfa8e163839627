"""EDF, BDF and WFDB, through the field's own libraries."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.evaluation.references.channels import Channel, SensorFile, check_size, held
from flowradar.evaluation.truth import Floats
from flowradar.extras import require
from flowradar.formats.arrays.stored import reading

# The annotation codes that mark a beat, of whatever origin.
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")


@contextmanager
def _reading(path: Path) -> Iterator[list[warnings.WarningMessage]]:
    with reading(str(path)), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def read_edf(path: Path, biosemi: bool) -> SensorFile:
    edfio, format = require("edfio", extra="references"), "BDF" if biosemi else "EDF"
    with _reading(path) as caught:
        edf = (edfio.read_bdf if biosemi else edfio.read_edf)(path, header_encoding="latin-1")
        if edf.reserved.startswith(f"{format}+D") and not edf.is_continuous:
            raise FlowradarError(f"{path} is an interrupted recording ({format}+D). Export one continuous stretch.")

        def samples(signal: Any) -> Floats:
            check_size(path, signal.sampling_frequency * edf.duration)
            with _reading(path):
                return np.asarray(signal.data, float)

        channels = [
            Channel(signal.label, signal.physical_dimension, partial(samples, signal), signal.sampling_frequency)
            for signal in edf.signals
        ]
        try:
            start = datetime.combine(edf.startdate, edf.starttime)
        except ValueError:  # Anonymised.
            start = None
    notes = [f"{path.name}: {warning.message}" for warning in caught if warning.category is UserWarning]
    return SensorFile(format, channels, start, notes, clinical=True)


def read_wfdb(path: Path) -> SensorFile:
    """A record by its header or signal file, or its beats by an annotation file such as `.atr`."""
    wfdb = require("wfdb", extra="references")
    record = str(path.resolve().with_suffix(""))
    with _reading(path):
        header = wfdb.rdheader(record, rd_segments=True)
        start = header.base_datetime or header.base_time
        if path.suffix.lower() not in (".hea", ".dat"):
            marks = wfdb.rdann(record, path.suffix[1:])
            beats = marks.sample[[symbol in _BEAT_SYMBOLS for symbol in marks.symbol]]
            return SensorFile("WFDB annotations", [Channel("beats", "s", held(beats / (marks.fs or header.fs)))], start)
        segments = [segment for segment in getattr(header, "segments", [header]) if segment is not None]
        layout = segments[0]

        def samples(index: int) -> Floats:
            check_size(path, (header.sig_len or 0) * layout.samps_per_frame[index])
            with _reading(path):
                return np.asarray(wfdb.rdrecord(record, channels=[index], smooth_frames=False).e_p_signal[0], float)

        channels = [
            Channel(name or "", unit or "", partial(samples, index), float(header.fs * per_frame))
            for index, (name, unit, per_frame) in enumerate(
                zip(layout.sig_name, layout.units, layout.samps_per_frame, strict=True)
            )
        ]
    return SensorFile("WFDB", channels, start, clinical=True)
