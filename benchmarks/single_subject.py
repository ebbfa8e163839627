"""The graph `single-subject` beside the same chain as one plain numpy script, on one simulated capture.

    python benchmarks/single_subject.py [--minutes 20] [--step-s 6.4]

Checks that both give the same rates and waveform, and prints the ratio of their CPU times. Both start from the file
and have their imports done; the graph's time includes loading and checking it.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import fft, signal

import flowradar

FRAME_RATE_HZ, WINDOW, ANTENNAS, SAMPLES = 20, 256, 8, 128
BIN_M = 299_792_458 * 2.5e6 / (2 * 60e12 * SAMPLES)
SCENE = {"people": [{"range_m": 1.2, "breathing_bpm": 14, "heart_bpm": 68}], "furniture": 8}
BANDS_HZ = {"breathing": (0.1, 0.6), "heart": (0.8, 2.0)}


def peak(wave, low_hz, high_hz):
    """The rate of the band's highest peak, and its share of the band's power."""
    size = 4 * WINDOW
    step_hz = FRAME_RATE_HZ / size
    first, last = round(low_hz / step_hz) - 1, round(high_hz / step_hz) + 1
    power = np.abs(fft.rfft((wave - wave.mean()) * np.hanning(WINDOW + 2)[1:-1], size)[first : last + 1]) ** 2
    peaks = signal.find_peaks(power)[0]
    if not peaks.size:
        return np.nan, np.nan
    best = peaks[power[peaks].argmax()]
    before, top, after = np.log(power[best - 1 : best + 2])
    hz = step_hz * (first + best + 0.5 * (after - before) / (2 * top - before - after))
    return 60 * hz, power[max(best - 6, 0) : best + 7].sum() / power.sum()


def without_outliers(times_s, rates):
    kept = rates.copy()
    for index, time_s in enumerate(times_s):
        recent = rates[np.searchsorted(times_s, time_s - 30 - 1e-9) : index + 1]
        recent = recent[np.isfinite(recent)]
        if recent.size >= 3:
            middle = np.median(recent)
            if abs(rates[index] - middle) > max(3 * 1.4826 * np.median(np.abs(recent - middle)), 0.25 * middle):
                kept[index] = np.nan
    return kept


def script(capture, step_s):
    words = np.fromfile(capture, np.int16).reshape(-1, ANTENNAS, SAMPLES // 2, 2, 2)[:, 0].astype(np.float32)
    chirps = (words[:, :, 0] + 1j * words[:, :, 1]).reshape(-1, SAMPLES)
    profiles = fft.fft(chirps * np.hanning(SAMPLES).astype(np.float32))
    filters = {
        sign: signal.butter(4, band, "bandpass", fs=FRAME_RATE_HZ, output="sos") for sign, band in BANDS_HZ.items()
    }
    step, nearest = round(step_s * FRAME_RATE_HZ), int(np.ceil(0.2 / BIN_M))
    ends = np.arange(-(-WINDOW // step) * step, len(profiles) + 1, step)
    found, new_steps = {sign: [] for sign in BANDS_HZ}, []
    for end in ends:
        window = profiles[end - WINDOW : end]
        echo = window[:, nearest + window.var(axis=0)[nearest:].argmax()].astype(complex)
        terms = np.stack([np.ones(WINDOW), -2 * echo.real, -2 * echo.imag], axis=1)
        _, x, y = np.linalg.lstsq(terms, -(np.abs(echo) ** 2))[0]
        phase = np.unwrap(np.angle(echo - complex(x, y)))
        new_steps.append(np.diff(phase)[-step:])
        for sign, band in BANDS_HZ.items():
            found[sign].append(peak(signal.sosfiltfilt(filters[sign], phase - phase.mean(), padlen=WINDOW - 1), *band))
    rates = {sign: without_outliers(ends / FRAME_RATE_HZ, np.array(pairs)[:, 0]) for sign, pairs in found.items()}
    return rates, -np.cumsum(np.concatenate(new_steps[1:]))


def graph(capture, step_s):
    return flowradar.load("single-subject", {"step_s": step_s}).run(capture)


def check_equal(tables, rates, waveform):
    for sign, expected in rates.items():
        given = tables["rates"][f"{sign}_bpm"].to_numpy()[-len(expected) :]
        np.testing.assert_allclose(given, expected, atol=0.02, err_msg=sign)
    given = tables["waveforms"]["phase_rad"].to_numpy()[-len(waveform) :]
    np.testing.assert_allclose(np.diff(given), np.diff(waveform), atol=0.002, err_msg="waveform")


def timed(function, *arguments):
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--step-s", type=float, nargs="+", default=[6.4, 1.0], help="whole frames, under 12.8 s")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        scene, folder = Path(scratch, "scene.json"), Path(scratch, "capture")
        scene.write_text(json.dumps({**SCENE, "seconds": 60 * args.minutes}))
        subprocess.run(
            [sys.executable, "-m", "flowradar", "simulate", scene, "--out", folder], check=True, capture_output=True
        )
        capture = next(folder.glob("*.bin"))
        for step_s in args.step_s:
            check_equal(graph(capture, step_s), *script(capture, step_s))
            ours, plain = np.min([(timed(graph, capture, step_s), timed(script, capture, step_s)) for _ in range(5)], 0)
            print(
                f"single-subject, a window every {step_s:g} s: {ours / plain:.2f} times the plain script's time "
                f"({ours:.3f} s and {plain:.3f} s for {args.minutes:g} min; equal output; goal: at most 1.10)"
            )


if __name__ == "__main__":
    main()
