"""The bytes that boards and modules send over a serial port. They share no code with the parsers that read them."""

from __future__ import annotations

import struct
from functools import reduce
from operator import xor

import numpy as np

Rates = tuple[float, float]
"""Breaths and beats a minute, as the device itself would report them. 0 is unknown."""


def ti_packet(frame: int, tlvs: list[tuple[int, bytes]], version: int, platform: int, objects: int = 0) -> bytes:
    body = b"".join(struct.pack("<II", kind, len(payload)) + payload for kind, payload in tlvs)
    size = -(-(40 + len(body)) // 32) * 32
    header = struct.pack("<4H8I", 0x102, 0x304, 0x506, 0x708, version, size, platform, frame, 0, objects, len(tlvs), 0)
    return (header + body).ljust(size, b"\x0f")


def _int16_pairs(first: np.ndarray, second: np.ndarray) -> bytes:
    return np.clip(np.rint(np.stack([first, second], axis=-1)), -32768, 32767).astype("<i2").tobytes()


def lab_packet(
    frame: int, profile: np.ndarray, first_bin: int, phase_bin: int, phase_rad: float, rates: Rates
) -> bytes:
    """Of the vital-signs lab for the xWR16xx and xWR68xx."""
    statistics = bytearray(128)
    power = float(np.abs(profile).max()) ** 2
    last_bin = first_bin + len(profile) - 1
    struct.pack_into("<HHfIHHf", statistics, 0, phase_bin, phase_bin, power, 0, first_bin, last_bin, phase_rad)
    struct.pack_into("<7f", statistics, 28, *[rates[1]] * 4, *[rates[0]] * 3)
    tlvs = [(6, bytes(statistics)), (2, _int16_pairs(profile.real, profile.imag))]
    return ti_packet(frame, tlvs, 0x02000004, 0xA1642, objects=99)


def heat_map_packet(frame: int, profiles: np.ndarray, platform: int) -> bytes:
    """Of the out-of-box demo, for profiles (antenna, range)."""
    return ti_packet(frame, [(4, _int16_pairs(profiles.imag.T, profiles.real.T))], 0x03050004, platform)


def tiny_frame(number: int, kind: int, payload: bytes) -> bytes:
    """Of Seeed's MR60BHA2 and Hi-Link's LD6002."""
    header = struct.pack(">BHHH", 1, number % 2**16, len(payload), kind)
    return b"".join(part + bytes([reduce(xor, part, 0xFF)]) for part in (header, payload))


def mr60bha1_message(control: int, command: int, payload: bytes) -> bytes:
    start = b"SY" + struct.pack(">BBH", control, command, len(payload)) + payload
    return start + bytes([sum(start) % 256]) + b"TC"
