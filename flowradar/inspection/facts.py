"""Everything that `inspect` tells, as JSON values."""

from __future__ import annotations

from dataclasses import asdict
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from flowradar.engine import SIGNALS, InputOptions, Recording, Spec, frames_before
from flowradar.formats import configuration
from flowradar.formats.chirp_keys import chirp_setup
from flowradar.formats.description import read_description
from flowradar.formats.source import Incomplete, Source
from flowradar.inspection.suitability import fastest_motion_mm_s, verdicts
from flowradar.inspection.survey import Survey, whole_frames
from flowradar.inspection.watch import InputWatch

VERSION = 1
SURVEYED_S = 300.0
"""Echoes are measured over the start of a recording. One that does not state its length is read on, to count it."""
SHORT_RECORDING_S, SHORT_REACH_M = 20.0, 1.0
_BLANK: dict[str, Any] = {"version": VERSION, "format": None, "frames": None, "frame_rate_hz": None, "duration_s": None}


def spec_facts(spec: Spec) -> dict[str, Any]:
    radar, facts = spec.radar, {"signal": spec.kind, "frame_rate_hz": spec.rate_hz}
    if spec.kind not in SIGNALS:
        return {**facts, "columns": list(spec.columns)}
    facts |= {"carrier_hz": radar.carrier_hz, "fastest_motion_mm_s": fastest_motion_mm_s(spec)}
    if chirp := radar.chirp:
        facts |= {
            "start_frequency_hz": chirp.start_frequency_hz,
            "centre_frequency_hz": chirp.centre_frequency_hz,
            "slope_hz_per_s": chirp.slope_hz_per_s,
            "sample_rate_hz": chirp.sample_rate_hz,
            "samples_per_chirp": chirp.samples,
            "chirps_per_frame": chirp.loops * chirp.slots,
            "complex": chirp.is_complex,
            "rx": radar.rx,
            "tx": reduce(or_, chirp.tx_masks).bit_count(),
            "tx_masks": list(chirp.tx_masks),
            "bpm_slots": chirp.bpm_slots and list(chirp.bpm_slots),
            "range_resolution_m": chirp.range_resolution_m,
            "strongest_range_m": None,
        }
    if ranges := Survey(spec).ranges:
        facts["range_bins"] = ranges.size
        if ranges.unit == "m":
            facts |= {
                "range_start_m": ranges.start,
                "range_step_m": ranges.step,
                "max_range_m": ranges.values[-1].item(),
            }
    facts["channels"] = chirp.slots * radar.rx if chirp and spec.kind == "adc" else spec.data.shape[0]
    facts |= {"board": radar.board, "antennas": [list(place) for place in radar.antennas]}
    return facts | {"suitability": {sign: asdict(verdict) for sign, verdict in verdicts(spec).items()}}


def _notes(facts: dict[str, Any], guesses: list[str], warnings: list[str]) -> dict[str, Any]:
    warnings = list(warnings)
    if facts.get("max_range_m", SHORT_REACH_M) < SHORT_REACH_M:
        change = "Take more samples a chirp, or sweep a narrower band" if "sample_rate_hz" in facts else "Widen it"
        warnings.append(f"the range ends at {facts['max_range_m']:.2f} m: nobody further away is seen. {change}")
    if facts["frames"] and facts["duration_s"] < SHORT_RECORDING_S:
        warnings.append(f"{facts['duration_s']:.3g} s is too short for steady rates. Record for a minute or more")
    return {**facts, "guesses": list(guesses), "warnings": list(dict.fromkeys(warnings))}


def recording_facts(recording: Recording) -> dict[str, Any]:
    spec = recording.spec
    survey, watch, lost = Survey(spec), InputWatch(spec), 0
    surveyed = frames_before(SURVEYED_S, spec.frame_rate_hz)
    for chunk in recording.chunks():
        if spec.kind in SIGNALS:
            lost += int((~whole_frames(chunk["valid"])).sum())
        if chunk.start < surveyed:
            survey.see(chunk)
            watch.see(chunk)
        elif recording.frames is not None:
            break
    frames = max(recording.frames or 0, recording.position)
    facts = {**_BLANK, "format": recording.format, "frames": frames, "duration_s": frames / spec.frame_rate_hz}
    facts |= {"start_unix_s": recording.start_unix_s, "lost_frames": lost, "frames_read": recording.position}
    facts |= {**spec_facts(spec), **survey.facts(), "clipped_share": watch.clipped_share}
    if (estimates := recording.estimates()) is not None:
        facts["device_rates"] = {name: _median(estimates[name].to_pylist()) for name in ("breathing_bpm", "heart_bpm")}
    if spec.kind in SIGNALS and lost == recording.position:
        facts["suitability"] = {}
        return _notes(facts | recording.details, recording.guesses, recording.warnings or ["it has no usable frame"])
    return _notes(facts | recording.details, recording.guesses, [*recording.warnings, *watch.warnings()])


def _median(values: list[float | None]) -> float | None:
    known = sorted(value for value in values if value is not None)
    return known[len(known) // 2] if known else None


def incomplete_facts(fault: Incomplete) -> dict[str, Any]:
    return {**_BLANK, "format": fault.format, **fault.facts, "missing": str(fault), "guesses": [], "warnings": []}


def configuration_facts(path: Path, kind: str, options: InputOptions) -> dict[str, Any]:
    """Of a configuration alone."""
    facts = {**_BLANK, "format": kind}
    if kind == configuration.DESCRIPTION:
        keys, warnings = read_description(path)
        return _notes(facts | keys, [], warnings)
    if kind in (configuration.CARD, configuration.CAPTURE_LOG):
        facts |= configuration.read_facts(path)
        if not configuration.kind_of_neighbour(path, str(facts.get("config_used"))):
            return _notes(facts, [], [])
    source = Source(None, InputOptions(path, options.board, options.radar))
    configured = source.find_setup()
    assert configured is not None
    setup = chirp_setup(source, configured, configured.chirp.is_complex)
    facts |= {**spec_facts(setup.spec), "adc_bytes_per_frame": setup.spec.data.row_bytes, **setup.details}
    return _notes(facts, setup.guesses, [*setup.warnings, *filter(None, [setup.raw_fault, setup.raw_warning])])
