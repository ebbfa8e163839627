"""Whether a capture was made with a configuration. Nothing marks a chirp in the data, but chirps resemble each other.

A loop is one chirp from each transmitter slot.
"""

from __future__ import annotations

import numpy as np

from flowradar.engine import Radar, decode_chirps
from flowradar.formats.setup import Setup

_MAX_WORDS = 2**19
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
    x = words[:_MAX_WORDS].astype(float)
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


def joined_chirps(loops: np.ndarray, radar: Radar) -> int | None:
    """Into how many chirps each configured one falls: a sweep runs on smoothly, but a new one starts with a jump."""
    rows = decode_chirps(loops[:8], radar).astype(complex)
    size = rows.shape[-1]
    order = min(12, size // 8)
    if order < 4:
        return None
    rows = rows.reshape(-1, size)[:64]
    past = np.lib.stride_tricks.sliding_window_view(rows - rows.mean(), order + 1, axis=1)
    known, following = past[..., :-1].reshape(-1, order), past[..., -1].reshape(-1)
    weights = np.linalg.lstsq(known, following, rcond=None)[0]
    surprise = (np.abs(following - known @ weights) ** 2).reshape(len(rows), -1).mean(axis=0)
    usual = np.quantile(surprise, 0.6) + 1e-6 * np.mean(np.abs(following) ** 2)
    for count in (4, 3, 2):
        borders = [size // count * k - order for k in range(1, count)]
        if size % count == 0 and all(surprise[k] > _CLEARLY * max(usual, surprise[k - 4 : k].mean()) for k in borders):
            return count
    return None


def other_loop_count(loops: np.ndarray, configured: int) -> int | None:
    """The loops in a frame, if not as configured: things move between frames, but hardly within one."""
    words = loops.reshape(len(loops), -1)[:, :512].astype(np.float32)
    steps = (np.diff(words, axis=0) ** 2).mean(axis=1)

    def border_share(count: int) -> float:
        frames = steps[: len(steps) // count * count].reshape(-1, count)
        return float(np.mean(frames[:, -1] > 1.5 * frames[:, :-1].max(axis=1))) if count > 1 and len(frames) else 0.0

    shares = {count: border_share(count) for count in range(2, min(256, len(steps) // 12 + 1))}
    best = max(shares, key=lambda count: shares[count], default=configured)
    return best if best != configured and shares[best] >= 0.7 > border_share(configured) + 0.1 else None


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


def find_misfit(words: np.ndarray, loops: np.ndarray, setup: Setup, sizes_agree: bool) -> tuple[str, str]:
    """What proves the configuration wrong, and what merely casts doubt on it.

    `words` is the start of the capture, and `loops` the same as configured: (loop, slot, word).
    """
    loop_words, radar = loops[0].size, setup.radar

    def repeats(period: int) -> str:
        return (
            f"its chirps repeat every {2 * period:,} bytes, not every {2 * loop_words:,}. "
            f"It likely has {likely_fields(period, setup)}"
        )

    if count := joined_chirps(loops, radar):
        samples = setup.chirp.samples
        return f"a new chirp starts every {samples // count} samples, not every {samples} (profileCfg)", ""
    if len(loops) < 2:
        return "", ""
    unlike, difference = unlikeness(loops, radar), differences(words)
    if period := other_period(difference, loop_words, unlike):
        return repeats(period), ""
    if count := other_loop_count(loops, setup.chirp.loops):
        return f"its frames have {count} loops (frameCfg), not {setup.chirp.loops}", ""
    if period := shorter_period(difference, setup):
        if not sizes_agree:
            return repeats(period), ""
        # A simulated target straight ahead looks the same at every antenna; real antennas always differ.
        if period > setup.chirp_words // radar.rx and difference[setup.chirp_words // radar.rx] > _CLEARLY * unlike:
            return "", repeats(period)
    if unlike > 0.9:
        strangers = "its chirps do not resemble each other. It holds only noise, or is laid out in some other way"
        return ("", strangers) if sizes_agree else (strangers, "")
    return "", ""
