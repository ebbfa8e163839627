"""Whether a capture was made with a configuration. Nothing marks a chirp in the data, but chirps resemble each other.

A loop is one chirp from each transmitter slot.
"""

from __future__ import annotations

import numpy as np

from flowradar.engine import Radar, decode_chirps
from flowradar.formats.setup import Setup

_MAX_WORDS, _MAX_LOOPS = 2**19, 2048
_FRAMES_TO_JUDGE, _LOOKS = 12, 128
_SHORTEST_CHIRP_WORDS = 32
_ALIKE = 0.3
"""Chirps of one antenna differ by less than this share of their power unless noise drowns the scene."""
_CLEARLY = 8.0


def unlikeness(loops: np.ndarray, radar: Radar) -> float:
    """The share of a loop (loop, slot, word) that the one before does not explain, whatever the phase between them."""
    samples = decode_chirps(loops[: max(2, _MAX_WORDS // 4 // loops[0].size)], radar)
    samples = (samples - samples.mean(axis=-1, keepdims=True)).reshape(len(samples), -1).astype(complex)
    power = (np.abs(samples) ** 2).sum(axis=1) + 1e-9
    shared = np.abs((samples[1:] * samples[:-1].conj()).sum(axis=1)) ** 2 / (power[1:] * power[:-1])
    return float(np.median(1 - shared))


def differences(words: np.ndarray) -> np.ndarray:
    """For each lag up to half the data, the power of the difference from the shifted words: 0 alike, 2 unrelated."""
    x = words.astype(float)
    x -= x.mean()
    size, lags = 1 << (len(x) + len(x) // 2).bit_length(), np.arange(len(x) // 2 + 1)
    products = np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2, size)[lags]
    energy = np.concatenate([[0], np.cumsum(x**2)])
    return 2 - 4 * products / (energy[len(x) - lags] + energy[-1] - energy[lags] + 1e-9)


def other_period(difference: np.ndarray, loop_words: int, unlike: float) -> int | None:
    """A count of words after which the data repeats much better than after a configured loop."""
    lags = np.arange(_SHORTEST_CHIRP_WORDS, len(difference))
    lags = lags[loop_words % lags != 0]
    if unlike < 0.01 or not lags.size:
        return None
    best = difference[lags].min()
    if best > min(_ALIKE, unlike / _CLEARLY):
        return None
    return int(lags[difference[lags] <= min(3 * best + 1e-4, unlike / _CLEARLY)][0])


def shorter_period(difference: np.ndarray, setup: Setup) -> int | None:
    """Fewer words than a loop after which the data repeats just as well, although other antennas are said to follow."""
    loop_words, block = setup.chirp.slots * setup.chirp_words, setup.chirp_words // setup.radar.rx
    if setup.chirp.layout.startswith("lanes"):
        block = setup.chirp_words
    if loop_words >= len(difference) or difference[loop_words] > _ALIKE:
        return None
    alike = [lag for lag in range(block, loop_words, block) if difference[lag] < 1.5 * difference[loop_words] + 1e-6]
    return alike[0] if alike and loop_words % alike[0] == 0 else None


def jumps(loops: np.ndarray, radar: Radar) -> dict[int, float]:
    """The samples of a configured chirp at which the signal jumps, and how clearly. A true sweep runs on smoothly."""
    rows = decode_chirps(loops[:8], radar).astype(complex)
    size = rows.shape[-1]
    order = min(12, size // 8)
    if order < 4:
        return {}
    rows = rows.reshape(-1, size)[:32]
    past = np.lib.stride_tricks.sliding_window_view(rows - rows.mean(), order + 1, axis=1)
    known, following = past[..., :-1].reshape(-1, order), past[..., -1].reshape(-1)
    weights = np.linalg.lstsq(known, following, rcond=None)[0]
    surprise = (np.abs(following - known @ weights) ** 2).reshape(len(rows), -1).mean(axis=0)
    usual = np.quantile(surprise, 0.6) + 1e-6 * np.mean(np.abs(following) ** 2)
    ratios = {k + order: surprise[k] / max(usual, surprise[k - 4 : k].mean()) for k in range(4, len(surprise))}
    return {sample: float(ratio) for sample, ratio in ratios.items() if ratio > _CLEARLY}


def moving_echo(samples: np.ndarray) -> np.ndarray:
    """For samples (time, antenna, sample), the range bin that changes most: (time, antenna)."""
    size = samples.shape[-1]
    profiles = np.fft.fft(samples[:: 1 + len(samples) // _LOOKS] * np.hanning(size))
    cycles = 1 + profiles[..., 1:-1].var(axis=0).sum(axis=0).argmax()
    return samples @ (np.hanning(size) * np.exp(-2j * np.pi * cycles * np.arange(size) / size)).astype(np.complex64)


def other_loop_count(echo: np.ndarray, configured: int, is_in_bursts: bool) -> int | None:
    """The loops in a frame, if not as configured: things move between frames, but hardly within one.

    0 if the count is right, but the data starts inside a frame.
    """
    steps, over_two, over_four = ((np.abs(echo[lag:] - echo[:-lag]) ** 2).sum(axis=1) for lag in (1, 2, 4))

    def by_frame(count: int) -> np.ndarray:
        return steps[: len(steps) // count * count].reshape(-1, count)

    def border_share(count: int) -> float:
        frames = by_frame(count)
        return float(np.mean(frames[:, -1] > 2 * frames[:, :-1].max(axis=1))) if count > 1 and len(frames) else 0.0

    if border_share(configured) >= 0.6:
        return None
    shares = {count: border_share(count) for count in range(2, min(256, len(steps) // _FRAMES_TO_JUDGE + 1))}
    if (best := max(shares, key=lambda count: shares[count], default=0)) and shares[best] >= 0.7:
        return best
    if configured == 1 or not is_in_bursts or len(steps) < _FRAMES_TO_JUDGE * configured:
        return None
    largest = by_frame(configured).argmax(axis=1)
    if np.bincount(largest).max() > 0.8 * len(largest):
        return 0 if np.median(largest) < configured - 1 else None
    # Slow motion goes further in more steps. Noise, a fan, and a first chirp that differs do not.
    is_slow = over_two.mean() > 1.5 * steps.mean() and over_four.mean() > 1.3 * over_two.mean()
    within, across = by_frame(configured)[:, :-1].mean(), by_frame(configured)[:, -1].mean()
    return 1 if is_slow and across < 1.5 * within else None


def likely_fields(period_words: int, setup: Setup) -> str:
    """The single changes to the configuration that would give a loop of this many words."""
    chirp = setup.chirp
    loop_words = chirp.slots * setup.chirp_words
    fields = (
        (chirp.samples, range(16, 2**13), "{} samples a chirp (profileCfg), not {}"),
        (chirp.slots, range(1, 5), "{} transmitter slots (frameCfg, chirpCfg), not {}"),
        (setup.radar.rx, range(1, 5), "{} receivers (channelCfg), not {}"),
    )
    options = [
        text.format(value * period_words // loop_words, value)
        for value, allowed, text in fields
        if value * period_words % loop_words == 0 and value * period_words // loop_words in allowed
    ]
    if period_words * (2 if chirp.is_complex else 1) == loop_words * (1 if chirp.is_complex else 2):
        options.append(f"{'real' if chirp.is_complex else 'complex'} samples (adcCfg)")
    return "; or ".join(options) or "other samples a chirp (profileCfg), receivers (channelCfg) and slots (frameCfg)"


def find_misfit(loops: np.ndarray, setup: Setup, sizes_agree: bool) -> tuple[str, str]:
    """For a capture's start (loop, slot, word): what proves the configuration wrong, and what casts doubt on it."""
    loop_words, radar, chirp = loops[0].size, setup.radar, setup.chirp

    def repeats(period: int) -> str:
        return (
            f"its chirps repeat every {2 * period:,} bytes, not every {2 * loop_words:,}. "
            f"It likely has {likely_fields(period, setup)}"
        )

    unlike = unlikeness(loops, radar) if len(loops) > 1 else 0.0
    difference = differences(loops.reshape(-1)[: min(_MAX_WORDS, max(2**16, 8 * loop_words))])
    if period := other_period(difference, loop_words, unlike):
        return repeats(period), ""
    starts = jumps(loops, radar)
    for count in (4, 3, 2):
        if chirp.samples % count == 0 and set(range(0, chirp.samples, size := chirp.samples // count)[1:]) <= set(
            starts
        ):
            return f"a new chirp starts every {size} samples, not every {chirp.samples} (profileCfg)", ""
    # The ends of a real ramp may be rough.
    if inside := [
        sample for sample, ratio in starts.items() if 0.15 < sample / chirp.samples < 0.9 and ratio > _CLEARLY**2
    ]:
        late = f"every chirp jumps at sample {inside[0]}, as when recording starts after the sensor, inside a chirp"
        return ("", late) if sizes_agree else (late, "")
    if period := shorter_period(difference, setup):
        # A simulated target straight ahead looks the same at every antenna, but then it moves only between frames.
        count, block = loop_words // period, setup.chirp_words // radar.rx
        samples = decode_chirps(loops[: max(1, _MAX_LOOPS // count)], radar).reshape(-1, period // block, chirp.samples)
        if not sizes_agree or other_loop_count(moving_echo(samples[:, :2]), chirp.loops * count, setup.is_in_bursts):
            return repeats(period), ""
        if difference[block] > _CLEARLY * unlike:
            return "", repeats(period)
    echo = moving_echo(decode_chirps(loops[:_MAX_LOOPS, 0], radar)[:, :2])
    if (found := other_loop_count(echo, chirp.loops, setup.is_in_bursts)) == 0 and not sizes_agree:
        return "it starts inside a frame, as when recording starts after the sensor", ""
    if found:
        return f"its frames have {found} loop{'s' * (found > 1)} (frameCfg), not {chirp.loops}", ""
    if unlike > 0.9:
        strangers = "its chirps do not resemble each other. It holds only noise, or is laid out in some other way"
        return ("", strangers) if sizes_agree else (strangers, "")
    return "", ""
