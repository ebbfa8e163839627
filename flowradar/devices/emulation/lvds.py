"""What a configured board sends to its capture card, and a configuration that fits a given recording."""

from __future__ import annotations

import struct
from dataclasses import replace

import numpy as np

from flowradar.engine import Radar, Spec, decode_chirps
from flowradar.engine.radar import Layout
from flowradar.errors import FlowradarError
from flowradar.formats.setup import Setup
from flowradar.formats.ti.cfg import parse_cfg
from flowradar.formats.ti.radar import ti_setup
from flowradar.formats.ti.settings import bits_of

_PLATFORMS = {"1642": "xWR16xx", "ods": "xWR68xx_ODS", "aop": "xWR68xx_AOP"}


def platform_of(radar: Radar) -> str:
    return _PLATFORMS.get(radar.board or "", "xWR18xx" if (radar.carrier_hz or 0) > 70e9 else "xWR68xx")


def cfg_for(spec: Spec) -> str:
    """A .cfg with which a driver reads a recording's frames as they are."""
    radar, chirp = spec.radar, spec.radar.chirp
    if chirp is None or spec.kind != "adc":
        raise FlowradarError(f"a TI board sends raw FMCW samples, but the input holds {spec.kind}")
    if radar.rx > 4 or max(chirp.tx_masks) > 15:
        raise FlowradarError(f"a TI board has up to 4 receivers and 4 transmitters; the input has {radar.rx} receivers")

    def line(command: str, *values: float) -> str:
        return " ".join([command, *(f"{value:.12g}" for value in values)])

    ramp_us = 1e6 * (chirp.adc_start_s + chirp.samples / chirp.sample_rate_hz) + 1
    sweep = (chirp.start_frequency_hz / 1e9, 7, 1e6 * chirp.adc_start_s, ramp_us, 0, 0, chirp.slope_hz_per_s / 1e12, 1)
    lines = [f"% Platform:{platform_of(radar)}", "sensorStop", "flushCfg", "dfeDataOutputMode 1"]
    lines += [line("channelCfg", 2**radar.rx - 1, 2 ** max(1, len(radar.tx_positions)) - 1 | max(chirp.tx_masks), 0)]
    lines += [line("adcCfg", 2, chirp.is_complex), line("adcbufCfg", -1, not chirp.is_complex, 1, 1, 1)]
    lines += [line("profileCfg", 0, *sweep, chirp.samples, chirp.sample_rate_hz / 1e3, 0, 0, 30)]
    lines += [line("chirpCfg", slot, slot, 0, 0, 0, 0, 0, mask) for slot, mask in enumerate(chirp.tx_masks)]
    lines += [line("frameCfg", 0, chirp.slots - 1, chirp.loops, 0, 1e3 / spec.frame_rate_hz, 1, 0)]
    lines += ["lvdsStreamCfg -1 0 1 0", *([line("bpmCfg", -1, 1, *chirp.bpm_slots)] if chirp.bpm_slots else [])]
    if (radar.calibration or radar.range_bias_m) and not chirp.bpm_slots:
        factors = np.tile([1.0, 0.0], (max(3, max(chirp.tx_masks).bit_length()), 4, 1))
        for mask, given in zip(chirp.tx_masks, np.reshape(radar.calibration, (-1, radar.rx, 2)), strict=False):
            factors[bits_of(mask)[0], : radar.rx] = given
        lines.append(line("compRangeBiasAndRxChanPhase", radar.range_bias_m, *factors.ravel().round(5)))
    return "\n".join([*lines, "sensorStart", ""])


class Lvds:
    """The radar that some commands set up. Subframes that share a sweep are taken as the slots of one frame."""

    def __init__(self, lines: list[str], platform: str, board: str | None) -> None:
        settings = parse_cfg("\n".join([f"% Platform:{platform}", *lines]), "the configuration")
        self.setup: Setup = ti_setup(settings, board, subframe=0)
        self.tx_weights: np.ndarray | None = None
        streams = [line.split() for line in lines if line.startswith("lvdsStreamCfg")]
        self.is_streaming = not streams or any(words[3:4] != ["0"] for words in streams)
        self._has_header, self._by_subframe = bool(settings.hsi_header), len(settings.subframes) > 1
        subframes = settings.subframes
        if self._by_subframe and any(len(s.chirps) != 1 or s.loops != subframes[0].loops for s in subframes):
            raise FlowradarError("the emulator plays subframes only if each has one chirp, and all the same loops")
        chirps = [settings.chirps[index] for subframe in subframes for index in subframe.chirps]
        if self._by_subframe:
            chirp = self.setup.chirp.replace(
                tx_masks=tuple(entry.tx_mask for entry in chirps), loops=subframes[0].loops
            )
            self.setup = replace(self.setup, radar=self.setup.radar.replace(chirp=chirp), words_before=0, words_after=0)
        chirps = chirps[: self.setup.chirp.slots]
        phases = np.radians([settings.profiles[entry.profile].tx_phase_deg for entry in chirps])
        if not self.setup.chirp.bpm_slots and (phases.any() or any(entry.tx_mask.bit_count() > 1 for entry in chirps)):
            self.tx_weights = np.exp(1j * phases) * [[entry.tx_mask >> tx & 1 for tx in range(3)] for entry in chirps]

    def encode(self, data: np.ndarray, radar: Radar, gain: float) -> bytes:
        """One frame of another radar's words (loop, slot, word), as this board would send it."""
        layout, bits = self.setup.chirp.layout, self.setup.adc_bits
        assert radar.chirp is not None
        if radar.chirp.layout != layout or data.dtype != np.int16:
            data = _words(decode_chirps(data, radar) * gain, layout)
        if bits < 16:
            data = data & (2**bits - 1)  # The card does not extend the sign.
        chirps = (data.swapaxes(0, 1) if self._by_subframe else data).reshape(-1, data.shape[-1])
        if self._has_header:
            chirps = np.hstack([np.tile(_hsi_header(2 * chirps.shape[1]), (len(chirps), 1)), chirps])
        return chirps.astype("<i2", copy=False).tobytes()


def _words(samples: np.ndarray, layout: Layout) -> np.ndarray:
    lead = samples.shape[:-2]
    if layout in ("plain", "lanes_real"):
        ordered = samples if layout == "plain" else samples.swapaxes(-1, -2)
    else:
        parts = (samples.imag, samples.real) if layout in ("qqii", "lanes_qi") else (samples.real, samples.imag)
        if layout.startswith("lanes"):
            ordered = np.stack([part.swapaxes(-1, -2) for part in parts], axis=-2)
        else:
            ordered = np.stack([part.reshape(*lead, -1, 2) for part in parts], axis=-2)
    return np.clip(np.rint(ordered), -32768, 32767).astype(np.int16).reshape(*lead, -1)


def _hsi_header(data_bytes: int) -> np.ndarray:
    """After hsiprotocol.h. On the wire the middle two of every four words have changed places."""
    size = 52 + -(52 + data_bytes) % 16
    length = size + data_bytes - 16
    header = struct.pack("<QHH6xH", 0x0CDA0ADC0CDA0ADC, length & 0xFFF, length >> 12, size // 2)
    return np.frombuffer(header.ljust(52, b"\0").ljust(size, b"\x0f"), "<i2").reshape(-1, 4)[:, [0, 2, 1, 3]].ravel()
