"""The facts of an input as text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

_SIGNALS = {
    "adc": "raw FMCW samples",
    "rf": "real pulses",
    "profiles": "complex range profiles",
    "iq": "I/Q",
    "phase": "phase",
}
_SIGNS = {"breathing": "Breathing", "heart_rate": "Heart rate", "beat_timing": "Beat timing"}
_LABEL_WIDTH, _WIDTH = 13, 110
_FRAME = ("version", "format", "frames", "duration_s", "frame_rate_hz", "missing", "guesses", "warnings")


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def _at(facts: dict[str, Any], prefix: str = "") -> str:
    range_m = facts[f"{prefix}range_m"]
    return f"bin {facts[f'{prefix}bin']}" if range_m is None else f"{range_m:.2f} m"


def _about_time(facts: dict[str, Any]) -> Iterator[str]:
    if facts["frames"] is not None:
        yield _count(facts["frames"], "frame")
    if facts["frame_rate_hz"]:
        yield f"{facts['frame_rate_hz']:.5g} a second"
    if facts["duration_s"] is not None:
        yield f"{facts['duration_s']:.1f} s"
    if facts.get("lost_frames") and facts.get("suitability"):
        yield f"{facts['lost_frames']:,} lost"


def _about_radar(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    carrier = f"{facts['carrier_hz'] / 1e9:.4g} GHz" if facts["carrier_hz"] else "carrier not known (so no millimetres)"
    angles = "" if facts["channels"] == 1 else ", with angles" if facts["antennas"] else ", no angles"
    yield "Radar", f"{carrier}, {_count(facts['channels'], 'channel')}{angles}"
    if "samples_per_chirp" in facts:
        sweep = f"from {facts['start_frequency_hz'] / 1e9:.5g} GHz at {facts['slope_hz_per_s'] / 1e12:.5g} MHz/µs"
        kind = "complex" if facts["complex"] else "real"
        yield "Chirp", f"{sweep}, {facts['samples_per_chirp']} {kind} samples at {facts['sample_rate_hz'] / 1e3:g} ksps"
        coded = ", BPM" if facts["bpm_slots"] else ""
        yield "Frame", f"{_count(facts['chirps_per_frame'], 'chirp')}, {facts['tx']} TX, {facts['rx']} RX{coded}"
    if "max_range_m" in facts:
        span = f"{facts['range_start_m']:.2f} to {facts['max_range_m']:.2f} m"
        yield "Range", f"{span}, in {facts['range_bins']} bins of {100 * facts['range_step_m']:.3g} cm"
    elif "range_bins" in facts:
        yield "Range", _count(facts["range_bins"], "bin")


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    signal = facts.get("signal")
    yield "Format", facts["format"] + (f", {_SIGNALS.get(signal, signal)}" if signal else "")
    if "configuration" in facts:
        yield "Settings", ", ".join(facts["configuration"])
    if isinstance(facts.get("parts"), list):
        yield "Parts", f"{len(facts['parts'])}, from {facts['parts'][0]} to {facts['parts'][-1]}"
    if time := ", ".join(_about_time(facts)):
        yield "Frames", time
    if facts.get("suitability"):
        yield from _about_radar(facts)
    elif "suitability" not in facts:
        yield from (("", f"{key}: {value}") for key, value in facts.items() if key not in _FRAME and value is not None)
    if "strongest_bin" in facts:
        yield "Strongest", _at(facts, "strongest_")
    if "moving" in facts:
        places = [f"{_at(place)} ({place['over_noise_db']:.0f} dB over the noise)" for place in facts["moving"]]
        yield "Moving", ", ".join(places) or "nothing stands out from the noise"
    if rates := facts.get("device_rates"):
        known = [f"{name.removesuffix('_bpm')} {bpm:.0f}" for name, bpm in rates.items() if bpm]
        yield "Device says", f"{', '.join(known)} a minute (medians of its own estimates)"
    for sign, verdict in facts.get("suitability", {}).items():
        yield _SIGNS[sign], f"{verdict['level']}: {verdict['reason']}. {verdict['change']}".rstrip(". ")
    told = {f"{each['reason']}. {each['change']}" for each in facts.get("suitability", {}).values()}
    yield from (("Guessed", guess) for guess in facts["guesses"])
    yield from (("Warning", warning) for warning in facts["warnings"] if warning not in told)
    if "missing" in facts:
        yield "Missing", facts["missing"]


def facts_text(facts: dict[str, Any]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, "", " " * _LABEL_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(wrapper.fill(f"{label:<{_LABEL_WIDTH}}{text}") for label, text in _lines(facts))
