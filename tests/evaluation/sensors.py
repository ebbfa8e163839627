"""Made-up sensors and runs whose true beats, breaths and rates are known."""

import json

import numpy as np


def rhythm(bpm, seconds, seed=0, unevenness=0.04):
    """Event times with a wandering rate, from a little before 0 to a little after the end."""
    rng = np.random.default_rng(seed)
    count = int(seconds * bpm / 60 * 1.2) + 8
    wander = 0.05 * np.sin(np.arange(count) * 60 / bpm / 13 + rng.uniform(0, 6))
    return np.cumsum(60 / bpm * (1 + wander + unevenness * rng.normal(size=count))) - 120 / bpm


def _bumps(events_s, seconds, rate_hz, shapes):
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    wave = np.zeros(times_s.size)
    for event_s in events_s:
        near = slice(*np.searchsorted(times_s, (event_s - 1, event_s + 1)))
        for delay_s, width_s, height in shapes:
            wave[near] += height * np.exp(-0.5 * ((times_s[near] - event_s - delay_s) / width_s) ** 2)
    return times_s, wave


def ecg(beats_s, seconds, rate_hz, t_wave=0.3, noise=0.02):
    """P, Q, R, S and T waves on a wandering baseline, with mains hum."""
    scale = np.sqrt(np.median(np.diff(beats_s)))
    shapes = [(-0.16 * scale, 0.02, 0.12), (-0.025, 0.01, -0.12), (0, 0.011, 1), (0.028, 0.011, -0.25)]
    times_s, wave = _bumps(beats_s, seconds, rate_hz, [*shapes, (0.28 * scale, 0.05 * scale, t_wave)])
    hum = 0.1 * np.sin(2 * np.pi * 50 * times_s)
    return wave + 0.5 * np.sin(1.5 * times_s) + hum + noise * np.random.default_rng(1).normal(size=wave.size)


def ppg(beats_s, seconds, rate_hz):
    """A quick rise, a slow fall and a dicrotic wave, swelling with each breath."""
    scale = np.sqrt(np.median(np.diff(beats_s)))
    shapes = [(0.05 * scale, 0.05 * scale, 0.8), (0.16 * scale, 0.09 * scale, 0.6), (0.42 * scale, 0.08 * scale, 0.35)]
    times_s, wave = _bumps(beats_s, seconds, rate_hz, shapes)
    breath = np.sin(1.5 * times_s)
    return 100 + wave * (1 + 0.2 * breath) + 0.3 * breath + 0.01 * np.random.default_rng(2).normal(size=wave.size)


def belt(breaths_s, seconds, rate_hz):
    """Sharp tops and flat troughs, with drift and the heart's ripple."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    apart_s = np.abs(times_s[:, None] - breaths_s).min(axis=1)
    wave = np.exp(-0.5 * (apart_s / (0.16 * np.median(np.diff(breaths_s)))) ** 2)
    return wave + 0.01 * times_s + 0.03 * np.sin(7.5 * times_s) + 0.01 * np.random.default_rng(3).normal(size=wave.size)


def write_table(path, **columns):
    rows = zip(*columns.values(), strict=True)
    lines = [",".join("" if cell != cell else str(cell) for cell in row) for row in rows]
    path.write_text("\n".join([",".join(columns), *lines]) + "\n")
    return path


def mean_bpm(events_s, ends_s, window_s):
    cycles = np.arange(len(events_s))
    return 60 * (np.interp(ends_s, events_s, cycles) - np.interp(ends_s - window_s, events_s, cycles)) / window_s


def write_run(folder, beats_s, breaths_s, seconds=90, start_unix_s=None, people=1, heart_error=0.0, with_beats=True):
    """The result folder of a radar that saw these beats and breaths, in windows of 20 s."""
    folder.mkdir()
    ends_s = np.repeat(np.arange(20.0, seconds + 1), people)
    person = np.resize(np.arange(1, people + 1), ends_s.size)
    write_table(
        folder / "rates.csv",
        time_s=ends_s,
        person=person,
        range_m=person * 1.0,
        angle_deg=person * np.nan,
        breathing_bpm=mean_bpm(breaths_s, ends_s, 20),
        heart_bpm=mean_bpm(beats_s, ends_s, 20) + heart_error + 10 * (person - 1),
    )
    seen_s = beats_s[(beats_s > 0) & (beats_s < seconds) & with_beats]
    seen_s = seen_s + 0.008 * np.random.default_rng(4).normal(size=seen_s.size)
    write_table(folder / "beats.csv", time_s=seen_s, person=[1] * seen_s.size)
    times_s = np.arange(seconds * 10) / 10
    write_table(
        folder / "waveforms.csv",
        time_s=times_s,
        person=[1] * times_s.size,
        displacement_mm=belt(breaths_s, seconds, 10),
    )
    write_table(folder / "events.csv", start_s=[], end_s=[], person=[], kind=[])
    record = {"version": 1, "ending": "complete", "params": {"window_s": 20, "step_s": 1}, "input": {}}
    record["graph"] = {"nodes": {"out": {"use": "results", "inputs": {"beats": "beats"} if with_beats else {}}}}
    (folder / "run.json").write_text(json.dumps(record | {"duration_s": seconds, "start_unix_s": start_unix_s}))
    return folder
