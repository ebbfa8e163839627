"""How a capture's words make samples, judged from the data itself, since configurations are often wrong about it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowradar.engine import Radar, decode_chirps
from flowradar.engine.radar import Layout

CLEAR_DB = 6.0
MIRRORS: dict[Layout, Layout] = {"iiqq": "qqii", "iqiq": "qiqi", "lanes_iq": "lanes_qi"}
MIRRORS |= {mirror: layout for layout, mirror in MIRRORS.items()}
LAYOUT_NAMES: dict[Layout, str] = {
    "iiqq": "two lanes, I first",
    "qqii": "two lanes, Q first",
    "iqiq": "two lanes reordered, I first",
    "qiqi": "two lanes reordered, Q first",
    "lanes_iq": "four lanes, I first",
    "lanes_qi": "four lanes, Q first",
    "plain": "two lanes, real",
    "lanes_real": "four lanes, real",
}
_ZERO_RUN_WORDS, _ZERO_RUN_EVERY = 16, 512


@dataclass(frozen=True)
class Coding:
    """How a word holds a sample."""

    bits: int = 16
    is_unsigned: bool = False

    def apply(self, words: np.ndarray) -> np.ndarray:
        """Signed values, in place."""
        if self.is_unsigned:
            words ^= np.int16(-(2**15)) if self.bits == 16 else np.int16(1 << self.bits - 1)
        if self.bits < 16:
            words <<= 16 - self.bits
            words >>= 16 - self.bits
        return words

    def __str__(self) -> str:
        return f"{self.bits}-bit {'unsigned' if self.is_unsigned else 'signed'} samples"


def find_coding(words: np.ndarray, configured_bits: int) -> Coding:
    """Read wrongly, small values on either side of zero lie a whole scale apart."""
    low, high, spread = int(words.min()), int(words.max()), float(words.std())
    bits = next((bits for bits in (12, 14) if low >= 0 and 2 ** (bits - 1) <= high < 2**bits), None)
    if bits:
        return Coding(bits, is_unsigned=spread < Coding(bits).apply(words.copy()).std())
    # A converter that clips also sits at both ends of the scale, but at the very ends.
    at_ends, near_ends = (np.isin(words, values).sum() for values in ((-32768, 32767), (-32766, 32765)))
    if Coding(16, True).apply(words.copy()).std() < 0.7 * spread and at_ends <= 3 * near_ends + 10:
        return Coding(16, is_unsigned=True)
    limit = 2 ** (configured_bits - 1)
    return Coding(configured_bits if -limit <= low and high < limit else 16)


def whole_chirps(words: np.ndarray) -> np.ndarray:
    """For raw words (..., word), whether a chirp is free of the zeros that stand for a lost packet.

    A packet is 728 words, so it covers an end of the chirp or one of the places looked at.
    """
    size = words.shape[-1]
    run = min(_ZERO_RUN_WORDS, size)
    whole = np.ones(words.shape[:-1], bool)
    for start in (*range(0, size - run, _ZERO_RUN_EVERY), size - run):
        if (doubtful := (words[..., start] | words[..., start + run - 1]) == 0).any():
            whole[doubtful] &= words[..., start : start + run][doubtful].any(axis=-1)
    return whole


def with_layout(radar: Radar, layout: Layout) -> Radar:
    assert radar.chirp is not None
    return radar.replace(chirp=radar.chirp.replace(layout=layout))


def power_spectra(chirps: np.ndarray, radar: Radar) -> np.ndarray:
    """(rx, frequency) for raw chirps (chirp, word)."""
    samples = decode_chirps(chirps, radar)
    size = samples.shape[-1]
    window = np.hanning(size + 1)[:-1].astype(np.float32)
    power = (np.abs(np.fft.fft((samples - samples.mean(axis=-1, keepdims=True)) * window)) ** 2).mean(axis=0)
    return power.astype(float) + 1e-7 * power.mean() + 1e-9


def sharpness_db(power: np.ndarray) -> float:
    """Words in the wrong order smear each echo into several, and give each an image at the opposite frequency."""
    power, mirrored = power[:, 1:], power[:, :0:-1]
    peakedness = 10 * np.log10(power.mean(axis=1)) - 10 * np.log10(power).mean(axis=1)
    image_rejection = 10 * np.log10(np.maximum(power, mirrored).sum() / np.minimum(power, mirrored).sum())
    return float(peakedness.mean() + image_rejection)


def upright_db(power: np.ndarray) -> tuple[float, float]:
    """Positive frequencies over negative ones: near the radar, and in all.

    A far wall may fill the negative half, but the nearest bins hold the antennas' leakage, while their mirror lies
    past the receiver's pass band.
    """
    power = power.mean(axis=0)
    size, floor = len(power), 1e-4 * power.sum()

    def ratio_db(stop: int) -> float:
        return float(10 * np.log10((power[2:stop].sum() + floor) / (power[-2:-stop:-1].sum() + floor)))

    return ratio_db(max(3, round(0.15 * size))), ratio_db(size // 2)


def is_mirrored(power: np.ndarray) -> bool:
    near_db, all_db = upright_db(power)
    return near_db < -CLEAR_DB and (all_db < 0 or near_db < -2 * CLEAR_DB)


def find_layout(chirps: np.ndarray, radar: Radar, knows_iq_order: bool) -> tuple[Layout, str, str]:
    """The layout of raw chirps (chirp, word); why it is not the configured one; and any doubt that remains."""
    assert radar.chirp is not None
    configured = radar.chirp.layout
    orders: list[Layout] = ["iiqq", "iqiq", "lanes_iq"] if radar.chirp.is_complex else ["plain", "lanes_real"]
    if configured in ("qqii", "qiqi", "lanes_qi"):
        orders = [MIRRORS[order] for order in orders]
    usable = [order for order in orders if order not in ("iiqq", "qqii") or radar.chirp.samples % 2 == 0]
    spectra = {order: power_spectra(chirps, with_layout(radar, order)) for order in usable}
    sharpness = {order: sharpness_db(power) for order, power in spectra.items()}
    layout, reasons = max(usable, key=lambda order: sharpness[order]), []
    if configured in usable and (gain_db := sharpness[layout] - sharpness[configured]) < CLEAR_DB / 2:
        layout = configured
    elif configured in usable:
        reasons.append(f"the echoes are {gain_db:.0f} dB sharper in that order")
    if not radar.chirp.is_complex:
        return layout, " and ".join(reasons), ""
    near_db, all_db = upright_db(spectra[layout])
    is_doubtful = near_db < CLEAR_DB and all_db < -CLEAR_DB
    if is_mirrored(spectra[layout]) or (is_doubtful and not knows_iq_order):
        reasons.append(f"with I and Q the other way round the range is mirrored, by {-min(near_db, all_db):.0f} dB")
        return MIRRORS[layout], " and ".join(reasons), ""
    doubt = (
        f"the far half of the range is {-all_db:.0f} dB stronger than the near half. If ranges look mirrored, "
        f"I and Q are swapped: --radar layout={MIRRORS[layout]}"
    )
    return layout, " and ".join(reasons), doubt if is_doubtful else ""
