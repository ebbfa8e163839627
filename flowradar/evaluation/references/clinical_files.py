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
from flowradar.evaluation.references.channels import MAX_SAMPLES, Channel, SensorFile, held
from flowradar.evaluation.truth import Floats
from flowradar.extras import require

# The annotation codes that mark a beat, of whatever origin.
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")


@contextmanager
def damage_reported(path: Path, format: str) -> Iterator[None]:
    """Libraries meet a damaged file with any kind of exception."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except FlowradarError:
        raise
    except Exception as error:
        reason = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise FlowradarError(f"{path} cannot be read as {format}: {reason}. Is it whole?") from None


def check_size(path: Path, samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise FlowradarError(f"{path} has {samples:,.0f} samples in a channel; the limit is {MAX_SAMPLES:,}. Split it.")


def read_edf(path: Path, biosemi: bool) -> SensorFile:
    edfio, format = require("edfio", extra="references"), "BDF" if biosemi else "EDF"
    with damage_reported(path, format):
        edf = (edfio.read_bdf if biosemi else edfio.read_edf)(path, header_encoding="latin-1")
        if edf.reserved.startswith(f"{format}+D") and not edf.is_continuous:
            raise FlowradarError(f"{path} is an interrupted recording ({format}+D). Export one continuous stretch.")

        def samples(signal: Any) -> Floats:
            check_size(path, signal.sampling_frequency * edf.duration)
            with damage_reported(path, format):
                return np.asarray(signal.data, float)

        channels = [
            Channel(signal.label, signal.physical_dimension, partial(samples, signal), signal.sampling_frequency)
            for signal in edf.signals
        ]
        try:
            start = datetime.combine(edf.startdate, edf.starttime)
        except ValueError:  # Anonymised.
            start = None
    return SensorFile(format, channels, start, clinical=True)


def read_wfdb(path: Path) -> SensorFile:
    """A record by its header or signal file, or its beats by an annotation file such as `.atr`."""
    wfdb = require("wfdb", extra="references")
    record = str(path.resolve().with_suffix(""))
    with damage_reported(path, "WFDB"):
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
            with damage_reported(path, "WFDB"):
                return np.asarray(wfdb.rdrecord(record, channels=[index], smooth_frames=False).e_p_signal[0], float)

        channels = [
            Channel(name or "", unit or "", partial(samples, index), float(header.fs * per_frame))
            for index, (name, unit, per_frame) in enumerate(
                zip(layout.sig_name, layout.units, layout.samps_per_frame, strict=True)
            )
        ]
    return SensorFile("WFDB", channels, start, clinical=True)
