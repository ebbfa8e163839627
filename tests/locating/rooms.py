"""Small scenes and graphs for the tests of finding and following people."""

import numpy as np

from flowradar.papers.trials import run_scene
from flowradar.simulation import load_scene

SHORT_CHIRPS = {"samples_per_chirp": 64, "sample_rate_hz": 2e6}
"""Bins of 7.8 cm, out to 5 m."""
STEERABLE = {"steerable": True, "transmitters": [0, 2, 0, 2]}
LEFT = {"range_m": 1.5, "angle_deg": -20, "breathing_bpm": 12, "heart_bpm": 66}
RIGHT = {"range_m": 1.5, "angle_deg": 25, "breathing_bpm": 21, "heart_bpm": 95}
LOCATE = {
    "version": 1,
    "nodes": {
        "radar": {"use": "source"},
        "range": {"use": "range_fft", "inputs": {"adc": "radar"}},
        "locate": {"use": "parts/locate.json", "inputs": {"profiles": "range"}},
    },
}


def room(seconds=5, radar=None, **contents):
    return load_scene(
        {"version": 1, "seconds": seconds, "radar": {"kind": "fmcw", **SHORT_CHIRPS, **(radar or {})}, **contents}
    )


def found(scene, settings=None, tap="life"):
    """The (range, angle) of each detection, from left to right."""
    rows = run_scene(LOCATE, scene, settings, [tap]).taps[tap]
    places = np.c_[rows["range_m"], rows["angle_deg"]][np.isfinite(rows["range_m"])]
    return places[np.argsort(places[:, 1])]


def shaken(range_m, angle_deg, hz=0.3, mm=3, **more):
    """A point that moves as far as a chest does."""
    return {"range_m": range_m, "angle_deg": angle_deg, "vibration_hz": hz, "peak_to_peak_mm": mm, **more}


def assert_places(places, expected, metres=0.15, degrees=4):
    assert len(places) == len(expected), places
    for (range_m, angle_deg), wanted in zip(places, expected, strict=True):
        assert abs(range_m - wanted["range_m"]) <= metres, places
        assert abs(angle_deg - wanted["angle_deg"]) <= degrees, places
