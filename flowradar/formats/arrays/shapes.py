"""From the rows of an array to the frames of a signal."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from flowradar.engine import LIGHT_M_PER_S, Axis, Radar, Spec, adc_spec, signal_spec
from flowradar.errors import FlowradarError
from flowradar.formats.arrays.series import Series, iq_pairs
from flowradar.formats.chirp_keys import chirp_setup, with_antennas
from flowradar.formats.description import Description
from flowradar.formats.setup import Setup
from flowradar.formats.source import Source
from flowradar.formats.text import key_of
from flowradar.formats.ti.words import is_mirrored, power_spectra, with_layout

Convert = Callable[[np.ndarray], np.ndarray]
X4_RF_STEP_M, X4_CARRIERS_HZ = LIGHT_M_PER_S / (2 * 23.328e9), (7.29e9, 8.748e9)


@dataclass
class Shaped:
    spec: Spec
    convert: Convert
    """From stored rows to rows of the spec's `data`, in any precision."""
    is_wrapped: bool = False
    guesses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _axes(series: Series, described: Description) -> list[str] | None:
    """The user's names for the axes of a row."""
    names = [str(name) for name in described.axes or () if name != "time"]
    return names if described.axes and len(names) == len(series.shape) else None


def _arranged(
    names: list[str], shape: tuple[int, ...], wanted: tuple[str, ...], where: str
) -> tuple[list[int], Convert]:
    """The sizes of the wanted axes, and a function that brings rows into that order. `iq` makes complex numbers."""
    if strange := [name for name in names if name not in (*wanted, "iq")]:
        raise FlowradarError(f"{where}: this signal has no axis '{strange[0]}', only time, {', '.join(wanted)} and iq.")
    sizes = [shape[names.index(name)] if name in names else 1 for name in wanted]
    order = [0, *(1 + names.index(name) for name in (*wanted, "iq") if name in names)]
    if "iq" in names and shape[names.index("iq")] != 2:
        raise FlowradarError(f"{where}: the axis iq has the size {shape[names.index('iq')]}, not 2.")

    def convert(rows: np.ndarray) -> np.ndarray:
        rows = rows.reshape(-1, *shape).transpose(order)
        if "iq" in names:
            rows = np.ascontiguousarray(rows, np.float32).view(np.complex64)
        return rows.reshape(-1, *sizes)

    return sizes, convert


def _range_axis(size: int, described: Description) -> Axis:
    if described.range_step_m is None:
        return Axis(name="range", size=size)
    return Axis(name="range", size=size, start=described.range_start_m or 0.0, step=described.range_step_m, unit="m")


def shape_phase(series: Series, first: np.ndarray, source: Source, rate_hz: float) -> Shaped:
    if series.dtype.kind == "c":
        raise FlowradarError(f'{source.name} holds complex numbers, which are no phases: use "signal": "iq".')
    channels = math.prod(series.shape)
    in_degrees = any(re.search(r"deg|°", f"{column.name} {column.unit}".lower()) for column in series.columns)
    scale = (math.pi / 180 if in_degrees else 1.0) * (-1 if source.described.invert_phase else 1)
    radar = Radar(carrier_hz=source.described.carrier_hz, rx=channels)
    spec = signal_spec("phase", rate_hz, radar, "float64", (Axis(name="channel", size=channels),))
    shaped = Shaped(spec, lambda rows: scale * rows.reshape(-1, channels).astype(float))
    phase = shaped.convert(first)
    phase = phase[np.isfinite(phase).all(axis=1)]
    if len(phase) > 1 and np.ptp(phase) <= 2 * np.pi + 0.01 and (np.abs(np.diff(phase, axis=0)) > 1.5 * np.pi).any():
        shaped.is_wrapped = True
        shaped.guesses.append("the phase is wrapped, as it jumps by whole turns within one turn: it was unwrapped")
    if in_degrees:
        shaped.guesses.append("the phase is in degrees, as its header says")
    if len(phase) > 16 and channels == 2 and not any(c.name for c in series.columns) and (phase % 1 == 0).all():
        raise FlowradarError(
            f"{source.name} has two columns of whole numbers, which are no phases in radians. They may be I and Q, "
            "or one column with decimal commas: save that with decimal points."
        )
    return shaped


def shape_iq(series: Series, first: np.ndarray, source: Source, rate_hz: float) -> Shaped:
    described, shape, warnings = source.described, series.shape, []
    names = _axes(series, described)
    has_ranges = "range" in names if names else described.range_step_m is not None
    if described.range_start_m is not None and described.range_step_m is None:
        raise FlowradarError(f"{source.name}: range_start_m needs range_step_m as well.")
    is_split = series.dtype.kind != "c" and "iq" not in (names or ())
    if is_split and math.prod(shape) == 1:
        if any(key_of(column.name) in ("i", "q") for column in series.columns) and not described.columns:
            raise FlowradarError(f"{source.name} has only one of I and Q. To use it alone, name it with `columns`.")
        warnings.append("there is one channel and no Q: at some distances such a radar is blind, or doubles a rate")
        names, shape = [], ()
    elif is_split:
        is_paired = len(shape) == 1 and shape[0] % 2 == 0 and (described.columns or _are_pairs(series))
        if shape[-1] != 2 and not is_paired:
            raise FlowradarError(
                f"{source.name} has rows of {' by '.join(map(str, shape))} real numbers, and nothing says which are I "
                "and Q. List them in turn, as with --radar columns=0,1 (I, Q, I, Q... by name or number), or store "
                "complex numbers, or a last axis of size 2."
            )
        shape = (*shape[:-1], shape[-1] // 2, 2) if len(shape) == 1 else shape
        names = [*_default_axes(len(shape) - 1, has_ranges, source.name, shape), "iq"]
    elif names is None:
        names = _default_axes(len(shape), has_ranges, source.name, shape)
    names = ["antenna" if name == "channel" else name for name in names]
    has_ranges = has_ranges or "range" in names
    (antennas, ranges), arrange = _arranged(names, shape, ("antenna", "range"), source.name)
    radar = with_antennas(Radar(carrier_hz=described.carrier_hz, rx=antennas), described, antennas, source.name)
    if has_ranges:
        axes = (Axis(name="antenna", size=antennas), _range_axis(ranges, described))
        spec = signal_spec(
            "profiles", rate_hz, radar.replace(range_bias_m=described.range_bias_m or 0), "complex64", axes
        )
    else:
        spec = signal_spec("iq", rate_hz, radar, "complex64", (Axis(name="channel", size=antennas),))

    def convert(rows: np.ndarray) -> np.ndarray:
        rows = arrange(rows).reshape(-1, *spec.data.shape)
        return rows.conj() if described.invert_phase else rows

    return Shaped(spec, convert, warnings=warnings)


def _are_pairs(series: Series) -> bool:
    return len(iq_pairs([column.name for column in series.columns])) == series.shape[0]


def _default_axes(count: int, has_ranges: bool, where: str, shape: tuple[int, ...]) -> list[str]:
    if count > 2:
        raise FlowradarError(f"{where} has rows of the shape {shape}; this signal takes (antenna, range) at most.")
    return [[], ["range" if has_ranges else "antenna"], ["antenna", "range"]][count]


def shape_rf(series: Series, first: np.ndarray, source: Source, rate_hz: float) -> Shaped:
    described = source.described
    if series.dtype.kind == "c" or not series.shape or max(series.shape) < 8:
        raise FlowradarError(f"{source.name}: rf needs real pulses, a row of many samples each. Is the signal iq?")
    names = _axes(series, described) or _default_axes(len(series.shape), True, source.name, series.shape)
    names = [{"channel": "antenna", "sample": "range"}.get(name, name) for name in names]
    (antennas, ranges), convert = _arranged(names, series.shape, ("antenna", "range"), source.name)
    carrier_hz, guesses = described.carrier_hz, []
    if not carrier_hz and described.range_step_m:
        carrier_hz = rf_carrier_hz(convert(first).reshape(-1, ranges), described.range_step_m)
        guesses += (
            [f"a carrier of {carrier_hz / 1e9:.4g} GHz, by the pulses; carrier_hz overrides"] if carrier_hz else []
        )
    radar = with_antennas(Radar(carrier_hz=carrier_hz, rx=antennas), described, antennas, source.name)
    axes = (Axis(name="antenna", size=antennas), _range_axis(ranges, described))
    return Shaped(signal_spec("rf", rate_hz, radar, "float32", axes), convert, guesses=guesses)


def rf_carrier_hz(pulses: np.ndarray, range_step_m: float) -> float | None:
    """The middle of the strongest band of real pulses (pulse, sample); for a XeThru X4, its nearest carrier."""
    pulses = pulses[np.isfinite(pulses).all(axis=1)][:256].astype(float)
    if not len(pulses):
        return None
    spectra = np.fft.rfft(np.diff(pulses) * np.hanning(pulses.shape[1] - 1))
    weights = np.median(np.abs(spectra), axis=0) ** 4
    if not 0 < weights.sum() < np.inf:
        return None
    cycles = float(np.fft.rfftfreq(pulses.shape[1] - 1) @ weights / weights.sum())
    carrier_hz = cycles * LIGHT_M_PER_S / (2 * range_step_m)
    if abs(range_step_m / X4_RF_STEP_M - 1) < 0.02:
        return min(X4_CARRIERS_HZ, key=lambda known: abs(known - carrier_hz))
    return carrier_hz or None


def shape_adc(series: Series, first: np.ndarray, source: Source, rate_hz: float | None, given: Setup | None) -> Shaped:
    described, shape = source.described, series.shape
    names = _axes(series, described) or _adc_axes(series, described, given, source.name)
    names = ["antenna" if name == "channel" else name for name in names]
    sizes, arrange = _arranged(names, shape, ("chirp", "antenna", "sample"), source.name)
    found = dict(zip(("chirps_per_frame", "rx", "samples_per_chirp"), sizes, strict=True))
    is_complex = series.dtype.kind == "c" or "iq" in names
    setup = chirp_setup(source, given, is_complex, frame_rate_hz=rate_hz, **found)
    chirp, radar = setup.chirp, with_layout(setup.radar, "plain").replace(full_scale=None)
    if sizes != (expected := [chirp.loops * chirp.slots, radar.rx, chirp.samples]):
        raise FlowradarError(
            f"{source.name} does not fit {setup.name}: a frame has {sizes} chirps, receivers and samples, not "
            f"{expected}. Name its axes with --radar axes=time,chirp,antenna,sample, or give the sizes that it has: "
            + ", ".join(f"{key}={size}" for key, size in found.items())
        )
    dtype = "complex64" if is_complex else "int16" if series.dtype == np.int16 else "float32"
    spec = adc_spec(rate_hz or setup.frame_rate_hz, radar, dtype)
    flips, warnings = described.invert_phase, list(setup.warnings)
    chirps = arrange(first).reshape(-1, spec.data.shape[-1])[:256]
    chirps = chirps[np.isfinite(chirps).all(axis=1)]
    is_unsaid = "invert_phase" not in described.model_fields_set
    if is_complex and is_unsaid and len(chirps) and is_mirrored(power_spectra(chirps, radar)):
        flips = True
        warnings.append("I and Q were swapped back, as the range was mirrored; --radar invert_phase=false leaves them")

    def convert(rows: np.ndarray) -> np.ndarray:
        rows = arrange(rows).reshape(-1, *spec.data.shape)
        return rows.conj() if flips else rows

    return Shaped(spec, convert, guesses=list(setup.guesses), warnings=warnings)


def _adc_axes(series: Series, described: Description, given: Setup | None, where: str) -> list[str]:
    shape, parts = series.shape, []
    if len(shape) > 1 and shape[-1] == 2 and series.dtype.kind != "c":
        shape, parts = shape[:-1], ["iq"]
    if not 1 <= len(shape) <= 3:
        raise FlowradarError(f"{where}: raw samples need the shape (time, chirp, antenna, sample), or fewer axes.")
    rx = described.rx or (given.radar.rx if given else None)
    chirps = described.chirps_per_frame or (given.chirp.loops * given.chirp.slots if given else None)
    if len(shape) == 2:
        is_chirps = shape[0] != rx if rx else shape[0] == chirps or shape[0] > 16
        return ["chirp" if is_chirps else "antenna", "sample", *parts]
    is_rx_first = len(shape) == 3 and (shape[0] == rx != shape[1] if rx else shape[0] <= 4 and shape[1] > 16)
    return [
        *(["antenna", "chirp"] if is_rx_first else ["chirp", "antenna"] if len(shape) == 3 else []),
        "sample",
        *parts,
    ]
