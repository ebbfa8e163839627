"""Whether a radar's settings can carry breathing, heart rate and beat timing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from flowradar.engine import Spec

FASTEST_BREATHING_BPM, FASTEST_HEART_BPM, USUAL_HEART_BPM = 60, 200, 100
QUIET_CHEST_MM_S, DEEP_CHEST_MM_S = 6.0, 12.0
"""The top speed of a chest that moves 6 mm, and 12 mm, twenty times a minute."""
HEARTBEAT_MM = 0.1
SMALL_PHASE_RAD = 0.05
BEAT_RATE_HZ, FINE_BEAT_RATE_HZ = 20, 100
"""A beat's upstroke takes about 0.1 s, which needs two frames; the valve sounds reach 50 Hz."""


@dataclass(frozen=True)
class Verdict:
    level: Literal["good", "limited", "no"]
    reason: str
    change: str = ""

    def __str__(self) -> str:
        return f"{self.reason}. {self.change}" if self.change else self.reason


def fastest_motion_mm_s(spec: Spec) -> float | None:
    """Phase can be followed while a target moves under a quarter of a wavelength from frame to frame."""
    wavelength_m = spec.radar.wavelength_m
    return None if wavelength_m is None or spec.kind == "phase" else 1e3 * wavelength_m / 4 * spec.rate_hz


def _raise_rate(spec: Spec, rate_hz: float) -> str:
    rate_hz = math.ceil(rate_hz)
    period = f" (a frame period of {math.floor(1e3 / rate_hz)} ms; in a TI .cfg, frameCfg)" if spec.radar.chirp else ""
    return f"Raise the frame rate to {rate_hz} Hz or more{period}"


def unwrapping(spec: Spec) -> Verdict | None:
    speed = fastest_motion_mm_s(spec)
    if speed is None or speed >= DEEP_CHEST_MM_S:
        return None
    is_too_slow = speed < QUIET_CHEST_MM_S
    need = (
        f"quiet breathing reaches {QUIET_CHEST_MM_S:g}" if is_too_slow else f"a deep breath reaches {DEEP_CHEST_MM_S:g}"
    )
    reason = f"at a frame rate of {spec.rate_hz:.3g} Hz the phase unwraps only up to {speed:.1f} mm/s, and {need}"
    return Verdict(
        "no" if is_too_slow else "limited", reason, _raise_rate(spec, spec.rate_hz * DEEP_CHEST_MM_S / speed)
    )


def heart_band(spec: Spec) -> Verdict | None:
    if (top_bpm := 30 * spec.rate_hz) >= FASTEST_HEART_BPM:
        return None
    reason = f"a frame rate of {spec.rate_hz:.3g} Hz holds heart rates only up to {top_bpm:.0f} a minute"
    return Verdict("no" if top_bpm < USUAL_HEART_BPM else "limited", reason, _raise_rate(spec, BEAT_RATE_HZ))


def breathing(spec: Spec) -> Verdict:
    if verdict := unwrapping(spec):
        return verdict
    if (top_bpm := 30 * spec.rate_hz) < FASTEST_BREATHING_BPM:
        reason = f"a frame rate of {spec.rate_hz:.3g} Hz holds rates only up to {top_bpm:.0f} a minute"
        return Verdict("limited" if top_bpm >= 30 else "no", reason, _raise_rate(spec, 10))
    speed = fastest_motion_mm_s(spec)
    follows = f", and follows motion up to {speed:.0f} mm/s" if speed else ""
    return Verdict("good", f"{spec.rate_hz:.4g} Hz holds every breathing rate{follows}")


def heart(spec: Spec) -> Verdict:
    if faults := [verdict for verdict in (heart_band(spec), unwrapping(spec)) if verdict]:
        return min(faults, key=lambda verdict: verdict.level != "no")
    if (top_bpm := 15 * spec.rate_hz) < FASTEST_HEART_BPM:
        reason = f"above {top_bpm:.0f} a minute, the pulse's second harmonic folds back into the band"
        return Verdict("limited", reason, _raise_rate(spec, BEAT_RATE_HZ))
    mm_per_rad = spec.radar.mm_per_rad
    turn = f"a beat of {HEARTBEAT_MM:g} mm turns the phase by {HEARTBEAT_MM / mm_per_rad:.2f} rad" if mm_per_rad else ""
    if mm_per_rad and HEARTBEAT_MM / mm_per_rad < SMALL_PHASE_RAD:
        return Verdict("limited", f"at this carrier {turn}", "Put the radar within a metre of the chest")
    return Verdict("good", f"{spec.rate_hz:.4g} Hz holds every heart rate{turn and ', and '}{turn}")


def beat_timing(spec: Spec) -> Verdict:
    spacing = f"frames are {1e3 / spec.rate_hz:.3g} ms apart"
    if spec.rate_hz < 0.99 * BEAT_RATE_HZ:
        return Verdict("no", f"{spacing}, too far to place a beat", _raise_rate(spec, FINE_BEAT_RATE_HZ))
    if spec.rate_hz < 0.99 * FINE_BEAT_RATE_HZ:
        reason = f"{spacing}, which shows the pulse but not the sharper valve sounds"
        return Verdict("limited", reason, _raise_rate(spec, FINE_BEAT_RATE_HZ))
    if (rate := heart(spec)).level != "good":
        return rate
    return Verdict("good", spacing)


def verdicts(spec: Spec) -> dict[str, Verdict]:
    return {"breathing": breathing(spec), "heart_rate": heart(spec), "beat_timing": beat_timing(spec)}
