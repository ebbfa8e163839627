"""Figures of single rows that hold arrays."""

from __future__ import annotations

import numpy as np

from flowradar.engine import LIGHT_M_PER_S, Axis, Row, Spec, decode_chirps, filled_samples
from flowradar.views.figures import Figure, Line, decibels, power_image

MAX_RECEIVERS = 4
TOP_BPM = 240


def axis_label(axis: Axis) -> str:
    return f"{axis.name} ({axis.unit})" if axis.unit else axis.name


def _when(row: Row, spec: Spec) -> str:
    return f"at {row.get('time_s', row['frame'] / spec.frame_rate_hz):.1f} s"


def chirp_figures(row: Row, spec: Spec) -> list[Figure]:
    chirp = spec.radar.chirp
    assert chirp is not None
    words = row["data"][tuple(np.argwhere(row["valid"])[0])]
    samples = decode_chirps(np.ascontiguousarray(words), spec.radar)[:MAX_RECEIVERS]
    time_us = 1e6 * np.arange(chirp.samples) / chirp.sample_rate_hz
    parts = {"I": samples[0].real, "Q": samples[0].imag} if chirp.is_complex else {"": samples[0]}
    bins = chirp.samples if chirp.is_complex else chirp.samples // 2
    range_m = np.arange(bins) * LIGHT_M_PER_S / (2 * chirp.bandwidth_hz)
    power = np.abs(np.fft.fft(samples * np.hanning(chirp.samples))[:, :bins] / chirp.samples) ** 2
    waves = [Line(name, time_us, values) for name, values in parts.items()]
    spectra = [Line(f"receiver {index}", range_m, decibels(values)) for index, values in enumerate(power)]
    return [
        Figure(f"A chirp of receiver 0 {_when(row, spec)}", "counts", "time (µs)", waves, over_time=False),
        Figure("Its spectrum", "power (dB)", "range (m)", spectra, over_time=False),
    ]


def window_figures(rows: list[Row], spec: Spec) -> list[Figure]:
    """Each person's window, in the channel that varies most."""
    channels = spec.axes[1]
    waves, spectra, arcs, spreads = [], [], [], []
    for row in rows:
        if row["filled"] < 2:
            continue
        window, name = filled_samples(row), f"person {row['person']}"
        variance = np.nan_to_num(window.var(axis=0))
        samples = window[:, variance.argmax()]
        time_s = row["time_s"] - np.arange(len(samples), 0, -1) / spec.rate_hz
        spreads.append(Line(name, channels.values, decibels(variance)))
        if spec.kind == "iq_window":
            waves += [Line(f"{name}, I", time_s, samples.real), Line(f"{name}, Q", time_s, samples.imag)]
            arcs.append(Line(name, samples.real, samples.imag, "dots", unordered=True))
        else:
            waves.append(Line(name, time_s, samples))
            spectra.append(Line(name, *_spectrum(samples, spec.rate_hz)))
    which = ", liveliest channel" if channels.size > 1 else ""
    figures = [
        Figure(f"Window {_when(rows[0], spec)}{which}", spec.data.unit or "amplitude", lines=waves),
        Figure("Constellation", "Q", "I", arcs, over_time=False, shape="square", height=260),
        Figure("Spectrum", spec.data.unit or "amplitude", "rate (per minute)", spectra, over_time=False),
        Figure("Variance", "dB", axis_label(channels), spreads if channels.size > 1 else [], over_time=False),
    ]
    return [figure for figure in figures if figure.lines]


def _spectrum(samples: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    taper = np.hanning(len(samples) + 2)[1:-1]
    amplitude = 2 * np.abs(np.fft.rfft((samples - samples.mean()) * taper, 8 * len(samples))) / taper.sum()
    rate_bpm = 60 * np.fft.rfftfreq(8 * len(samples), 1 / rate_hz)
    return rate_bpm[rate_bpm <= TOP_BPM], amplitude[rate_bpm <= TOP_BPM]


def array_figures(rows: list[Row], spec: Spec) -> list[Figure]:
    """Any other kind: a line for one axis, and otherwise an image of the two longest, at the peak of the rest."""
    title, unit = f"{spec.kind} {_when(rows[0], spec)}", spec.data.unit
    names = [f"person {row['person']}" if "person" in row else "" for row in rows]
    arrays = [np.abs(row["data"]) ** 2 if np.iscomplexobj(row["data"]) else row["data"].astype(float) for row in rows]
    first, *others = sorted(range(len(spec.axes)), key=lambda index: -spec.axes[index].size)
    if not others or spec.axes[others[0]].size == 1:
        axis = spec.axes[first]
        lines = [Line(name, axis.values, array.ravel()) for name, array in zip(names, arrays, strict=True)]
        return [Figure(title, unit or "value", axis_label(axis), lines, over_time=False)]
    up, across = sorted((first, others[0]), key=lambda index: (spec.axes[index].name != "range", index))
    x, y = spec.axes[across], spec.axes[up]
    figures = []
    for name, array in zip(names, arrays, strict=True):
        plane = np.moveaxis(array, (across, up), (0, 1)).reshape(x.size, y.size, -1).max(axis=2)
        image = power_image(10 ** (plane / 10) if unit == "dB" else np.abs(plane), x.values, y.values)
        figures.append(Figure(f"{title} {name}".strip(), axis_label(y), axis_label(x), [], image, False, height=260))
    return figures
