"""From a graph's transmit weights to commands that TI's stock firmware takes.

Its phase shifters are set in a profile, and a frame may use only one. So each slot of a loop becomes a subframe with
a profile of its own. A subframe sends all its loops before the next begins, which changes the order of the chirps.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from flowradar.devices.board import Script
from flowradar.formats.setup import Setup

MAX_SLOTS = 4
STEPS = 64
STEP_DEG = 360 / STEPS
SUBFRAME_MARGIN_S = 0.002
"""What the firmware is left, between subframes, to process the one and set up the next."""
_REPLACED = ("dfeDataOutputMode", "profileCfg", "chirpCfg", "frameCfg")


def why_not_steerable(script: Script, setup: Setup, platform: str) -> str:
    """Empty if a board that runs this configuration can be steered."""
    chirp, profile = setup.chirp, script.fields("profileCfg")
    if not re.search("18xx|6[48]xx|1843|6[48]43", platform):
        return f"the {platform or 'unknown'} chip has no fine phase shifters"
    names = [line.split()[0] for line in script.setup]
    if "advFrameCfg" in names or names.count("profileCfg") != 1 or len(script.fields("frameCfg")) != 7:
        return "the configuration must have one profileCfg and a plain frameCfg"
    if chirp.slots > MAX_SLOTS or chirp.loops > 255 or float(profile[6]) or any(m & (m - 1) for m in chirp.tx_masks):
        return f"the configuration must have up to {MAX_SLOTS} chirps a loop, one transmitter each, and no phase shift"
    busy_s = chirp.loops * (float(profile[2]) + float(profile[4])) * 1e-6
    if chirp.slots * (busy_s + SUBFRAME_MARGIN_S) > 1 / setup.frame_rate_hz:
        return "the frame leaves no time between subframes"
    return ""


@dataclass(frozen=True)
class Beams:
    weights: np.ndarray
    """(slot, tx), as the board really applies them: on or off, in steps of phase."""
    script: Script
    sent_slots: tuple[int, ...] | None = None
    """The slots that have a subframe, or None for the configuration as it was given."""


def plain_beams(script: Script, setup: Setup) -> Beams:
    transmitters = np.arange(len(setup.radar.tx_positions))
    return Beams((np.array(setup.chirp.tx_masks)[:, None] >> transmitters & 1).astype(np.complex64), script)


def steered_beams(plain: Beams, setup: Setup, wanted: np.ndarray, sign: int) -> Beams:
    """The nearest that the board can do. A transmitter that channelCfg does not enable stays off."""
    script, transmitters = plain.script, np.arange(wanted.shape[1])
    enabled = int(float(script.fields("channelCfg")[1])) >> transmitters & 1
    is_on = (np.abs(wanted) > np.abs(wanted).max() / 2) & (enabled == 1)
    steps = np.rint(np.angle(wanted) / (2 * np.pi) * STEPS).astype(int) * is_on
    weights = (is_on * np.exp(2j * np.pi * steps / STEPS)).astype(np.complex64)
    if not is_on.any() or np.array_equal(weights, plain.weights):
        return plain
    slots = tuple(np.flatnonzero(is_on.any(axis=1)).tolist())
    profile, frame = script.fields("profileCfg"), script.fields("frameCfg")
    # Whole microseconds, so that the subframes' periods add up to the frame's.
    ends_us = [round(1e3 * float(frame[4]) * part / len(slots)) for part in range(len(slots) + 1)]
    lines = []
    for number, slot in enumerate(slots):
        phase_word = int(((sign * steps[slot] % STEPS) << (8 * transmitters + 2)).sum())
        lines.append(" ".join(["profileCfg", str(number), *profile[1:6], str(phase_word), *profile[7:]]))
    for number, slot in enumerate(slots):
        lines.append(f"chirpCfg {number} {number} {number} 0 0 0 0 {int((is_on[slot] << transmitters).sum())}")
    lines.append(f"advFrameCfg {len(slots)} 0 0 {frame[5]} {frame[6]}")
    for number in range(len(slots)):
        period_ms = f"{(ends_us[number + 1] - ends_us[number]) / 1e3:.3f}"
        lines.append(f"subFrameCfg {number} 0 {number} 1 {setup.chirp.loops} {period_ms} 0 1 1 {period_ms}")
    steered: list[str] = []
    for line in script.setup:
        name = line.split()[0]
        steered += {"flushCfg": [line, "dfeDataOutputMode 3"], "profileCfg": lines}.get(
            name, [] if name in _REPLACED else [line]
        )
    return Beams(weights, replace(script, setup=tuple(steered)), slots)
