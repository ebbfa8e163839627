"""Reads scenes with numpy alone, so that the simulator is checked against physics and not against our blocks."""

import numpy as np

from flowradar.simulation import load_scene, open_scene

C = 299_792_458.0
QUIET = {"snr_db": 200, "leakage": 0, "echo_dbfs": -12}


def scene(seconds=0.05, radar=None, **contents):
    return load_scene({"seconds": seconds, "radar": {**QUIET, **(radar or {})}, **contents})


def cw_scene(seconds=1, radar=None, **contents):
    radar = {"kind": "cw", "snr_db": 200, "echo_dbfs": -12, **(radar or {})}
    return load_scene({"seconds": seconds, "radar": radar, **contents})


def samples(source):
    """In unit echoes: (frame, antenna, sample) for FMCW, (frame, receiver) for CW."""
    recording = source if hasattr(source, "chunks") else open_scene(source)
    radar = recording.scene.radar
    data = np.concatenate([chunk["data"] for chunk in recording.chunks()])
    if radar.kind == "fmcw":
        data = (data[..., 0::2] + 1j * data[..., 1::2]).reshape(len(data), -1, radar.samples_per_chirp)
    return data / (2 ** (radar.adc_bits - 1) * 10 ** (radar.echo_dbfs / 20))


def echo_at(source, range_m):
    """The complex echo (frame, antenna) from one range."""
    radar = getattr(source, "scene", source).radar
    count = radar.samples_per_chirp
    beat_hz = 2 * radar.slope_hz_per_s * range_m / C
    window = np.hanning(count + 1)[:-1]
    probe = window * np.exp(-2j * np.pi * beat_hz * (np.arange(count) - count / 2) / radar.sample_rate_hz)
    return samples(source) @ probe / window.sum()


def retreat_mm(echo, carrier_hz):
    return np.unwrap(np.angle(echo)) * 1e3 * C / (4 * np.pi * carrier_hz)


def db(ratio):
    return 20 * np.log10(np.abs(ratio))
