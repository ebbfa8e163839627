"""Range profiles, the Capon map and CFAR beside OpenRadar's, on the same data.

    pip install --no-deps openradar
    python benchmarks/openradar_pairs.py

Checks that each pair gives the same output, and prints how many times less CPU time ours takes: the best of several
turns each, taken in alternation, on one thread.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import importlib
import importlib.util
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from flowradar.formats import open_recording
from flowradar.graph import Recipe
from flowradar.running.run import Observer, Run
from flowradar_blocks.locating import _cfar
from flowradar_blocks.locating._arrays import steering_vectors
from flowradar_blocks.locating._spectra import capon_spectrum, covariances

TX, RX, SAMPLES = 2, 4, 128
GUARD, TRAINING, FALSE_ALARM_RATE = 4, 8, 1e-4
CAPTURE_BYTES = 100 << 20
CFG = f"""channelCfg 15 5 0
adcCfg 2 1
adcbufCfg -1 0 0 1 1
profileCfg 0 60 7 6 60 0 0 60 1 {SAMPLES} 2500 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 {{loops}} 0 50 1 0
"""
PROFILES_GRAPH = {
    "version": 1,
    "nodes": {"radar": {"use": "source"}, "range": {"use": "range_fft", "inputs": {"adc": "radar"}}},
}


def import_openradar():
    """Its signal processing and its reader, without the package's own imports, which need scikit-learn."""
    if (spec := importlib.util.find_spec("mmwave")) is None:
        sys.exit("This benchmark needs OpenRadar: pip install --no-deps openradar")
    sys.modules["mmwave"] = importlib.util.module_from_spec(spec)
    return importlib.import_module("mmwave.dsp"), importlib.import_module("mmwave.dataloader").DCA1000


def noise(random, *shape):
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def write_capture(folder, loops, random):
    """Two echoes and noise, as a two-lane DCA1000 file."""
    tones = np.exp(2j * np.pi * np.array([[20.3], [41.7]]) * np.arange(SAMPLES) / SAMPLES)
    echoes = 300 * noise(random, TX * RX, 2) @ tones
    samples = echoes + 10 * noise(random, 1024 // loops, loops, TX * RX, SAMPLES)
    pairs = samples.reshape(-1, 2)
    words = np.hstack([pairs.real, pairs.imag]).round().astype("<i2").tobytes()
    (folder / "radar.cfg").write_text(CFG.format(loops=loops))
    (folder / "adc_data.bin").write_bytes(words * (CAPTURE_BYTES // len(words)))
    return folder / "adc_data.bin"


class EachProfile(Observer):
    def __init__(self, take):
        self.take = take

    def on_chunk(self, node, port, chunk):
        if node == "range":
            self.take(chunk["data"])


def profiles_pair(openradar, capture, loops, is_tuned):
    """From the open file to one profile for each frame and antenna.

    OpenRadar's demos transform every chirp, a frame at a time. Tuned, it borrows our two savings: it gets 256 kB at
    a time, and the loops are averaged before the FFT.
    """
    dsp, card = openradar
    frames_a_call = 64 // loops if is_tuned else 1

    def ours(take=len):
        began = time.process_time()
        with open_recording(capture) as recording:
            run = Run(Recipe.load(PROFILES_GRAPH), recording)
            opening_s = time.process_time() - began
            run.to_end([EachProfile(take)])
        return opening_s

    def theirs(take=len):
        with capture.open("rb") as file:
            while block := file.read(4 * frames_a_call * loops * TX * RX * SAMPLES):
                cube = card.organize(np.frombuffer(block, np.int16), -1, RX, SAMPLES)
                cube = cube.reshape(-1, loops, TX * RX, SAMPLES)
                if is_tuned and loops > 1:
                    cube = cube.mean(axis=1, keepdims=True)
                profiles = dsp.range_processing(cube, dsp.Window.HANNING)
                take(profiles.mean(axis=1) if profiles.shape[1] > 1 else profiles[:, 0])

    def collected(function):
        parts = []
        function(lambda profiles: parts.append(profiles[:, ::3, ::5].astype(np.complex64)))
        return np.concatenate(parts)

    expected = collected(theirs)
    np.testing.assert_allclose(collected(ours), expected, atol=1e-5 * np.abs(expected).max())
    return ours, theirs


def capon_pair(dsp, random):
    """5 s of 8 antennas at 20 frames a second, 128 ranges, 151 angles."""
    vectors = steering_vectors(np.c_[np.arange(TX * RX), np.zeros(TX * RX)], np.arange(-75, 76)).astype(np.complex64)
    profiles = noise(random, 100, TX * RX, SAMPLES)
    profiles[:, :, 30] += 5 * noise(random, 100, 2) @ vectors[[55, 95]]

    def ours():
        covariance = covariances(profiles)
        # OpenRadar always averages forwards and backwards, and never loads the diagonal.
        return capon_spectrum((covariance + covariance[:, ::-1, ::-1].conj()) / 2, vectors, loading=0)

    def theirs():
        return np.array([dsp.aoa_capon(profiles[:, :, cell].T, vectors, magnitude=True)[0] for cell in range(SAMPLES)])

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-3)
    return ours, theirs


def cell_average_pair(dsp, power):
    factor = _cfar.cell_average_factor(2 * TRAINING, 1, FALSE_ALARM_RATE)
    by_angle = np.ascontiguousarray(power.T)

    def ours():
        return _cfar.cell_average_threshold(power, GUARD, TRAINING, FALSE_ALARM_RATE)

    def theirs():
        return factor * dsp.ca_(by_angle, GUARD, TRAINING, l_bound=0)[1].T

    inside = slice(GUARD + TRAINING, -GUARD - TRAINING)  # at the ends, OpenRadar wraps around
    np.testing.assert_allclose(ours()[inside], theirs()[inside], rtol=1e-5)
    return ours, theirs


def ordered_pair(dsp, power):
    """With no guard cells, since OpenRadar keeps them on one side only."""
    factor = _cfar.ordered_factor(2 * TRAINING, TRAINING, 1, FALSE_ALARM_RATE)

    def ours():
        return _cfar.ordered_threshold(power, 0, TRAINING, 0.5, FALSE_ALARM_RATE)

    def theirs():
        return np.array([dsp.os_(column, 0, TRAINING, TRAINING - 1, factor)[0] for column in power.T]).T

    np.testing.assert_allclose(ours()[TRAINING:-TRAINING], theirs()[TRAINING:-TRAINING], rtol=1e-5)
    return ours, theirs


def report(work, pair, goal, turns, calls=1):
    def timed(function):
        """The time of one call, less what it says went on opening its file; and that."""
        began = time.process_time()
        for _ in range(calls):
            result = function()
        opening_s = result if isinstance(result, float) else 0.0
        return (time.process_time() - began) / calls - opening_s, opening_s

    (ours, opening), (theirs, _) = 1e3 * np.min([[timed(function) for function in pair] for _ in range(turns)], axis=0)
    notes = [f"{ours:.3g} ms and {theirs:.4g} ms", "equal output"]
    notes += [f"recognising and checking the file takes us a further {opening:.0f} ms, once"] if opening else []
    notes += [f"goal: {goal}"] if goal else []
    print(f"{work}: {theirs / ours:.1f} times faster than OpenRadar ({'; '.join(notes)})", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--turns", type=int, default=3)
    turns = parser.parse_args().turns
    openradar, random = import_openradar(), np.random.default_rng(0)
    dsp = openradar[0]
    with tempfile.TemporaryDirectory() as scratch:
        for loops, goal in ((1, 5), (64, 15)):
            capture = write_capture(Path(scratch), loops, random)
            work = f"Raw capture to range profiles, {TX * loops} chirps a frame"
            report(work, profiles_pair(openradar, capture, loops, is_tuned=False), goal, turns)
            report(f"{work}, OpenRadar tuned", profiles_pair(openradar, capture, loops, is_tuned=True), None, turns)
    report("Capon range-angle map", capon_pair(dsp, random), 15, 3 * turns, calls=3)
    power = random.exponential(size=(SAMPLES, 151)).astype(np.float32)
    report("Cell-averaging CFAR", cell_average_pair(dsp, power), 2, 3 * turns, calls=20)
    report("Ordered-statistic CFAR", ordered_pair(dsp, power), 2, turns)


if __name__ == "__main__":
    main()
