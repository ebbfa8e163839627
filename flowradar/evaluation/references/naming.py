"""Tells what a channel holds from its name, its unit and, where names are ambiguous, the size of its values."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from flowradar.evaluation.references.channels import Channel, seconds_per_unit
from flowradar.evaluation.truth import Sign

KINDS: dict[str, Sign] = {
    "beats": "heart",
    "ecg": "heart",
    "intervals": "heart",
    "ppg": "heart",
    "heart_bpm": "heart",
    "breaths": "breathing",
    "belt": "breathing",
    "breathing_bpm": "breathing",
}
"""Every kind of reference, and the sign it gives. Of several in one file, the earlier is preferred."""

_OTHER = {"confidence", "quality", "hrv", "variability", "status", "error", "std", "sd", "rmssd", "sdnn", "spo2"}
_OTHER |= {"radar", "amplitude", "count", "phase", "min", "max", "events", "contact"}
_RATE = {"rate", "bpm", "rpm", "brpm", "cpm", "frequency", "freq", "minute"}
_HEART = {"heart", "heartbeat", "pulse", "puls", "cardiac", "beats", "ecg", "ppg"}
_BREATHING = {"breathing", "breath", "breaths", "resp", "respiration", "respiratory", "rsp"}
_BELT = {"belt", "force", "thor", "thorax", "thoracic", "chest", "abd", "abdo", "abdomen", "abdominal", "rip"}
_BELT |= {"airflow", "flow", "nasal", "z0", "effort"}
_PPG = {"ppg", "pleth", "plethysmogram", "bvp", "abp", "art", "bp"}
_LEADS = {"i", "ii", "iii", "mli", "mlii", "mliii", "mcl", "avr", "avl", "avf", "v"}
# Sampled no faster than this, "Pulse" or "Resp" is a rate and not a waveform.
_FASTEST_RATE_SERIES_HZ = 2.5


def kind_of(channel: Channel, words: Sequence[str], clinical: bool = False) -> str | None:
    """`words` are those of the channel's name, or of the file's."""
    said = {*words, *(re.sub(r"\d+$", "", word) for word in words)}
    if said & _OTHER:
        return None
    if said & {"rr", "rri", "ibi", "nn", "ppi", "interval", "intervals"} or list(words[:2]) == ["r", "r"]:
        return _interval_or_breathing(channel, words, said)
    if said & {"br", "breathingrate", "resprate"} or (said & _BREATHING and said & _RATE):
        return "breathing_bpm"
    if said & {"hr", "pr", "heartrate", "pulserate"} or (said & _HEART and said & _RATE):
        return "heart_bpm"
    if said & {"beats", "beat", "rpeaks", "rpeak", "qrs"} or (said & {"r", *_HEART} and said & {"peak", "peaks"}):
        return "beats"
    if "breaths" in said or (said & _BREATHING and said & {"time", "times", "peak", "peaks"}):
        return "breaths"
    if said & {"ecg", "ekg"} or (clinical and re.sub(r"\d+$", "", words[0]) in _LEADS):
        return "ecg"
    if said & _PPG:
        return "ppg"
    if said & _BREATHING:
        return "breathing_bpm" if _is_slow(channel) else "belt"
    if said & _HEART:
        return "heart_bpm" if _is_slow(channel) else "ppg"
    return "belt" if said & _BELT else None


def _interval_or_breathing(channel: Channel, words: Sequence[str], said: set[str]) -> str | None:
    """RR is the R-to-R interval to some, and the respiratory rate to others. Their values never meet."""
    if said & _RATE:
        return "breathing_bpm"
    if said & _BREATHING:
        return None
    if "rr" in said and seconds_per_unit(words) is None:
        values = channel.read()
        if (values > 0).any() and 3 < np.median(values[values > 0]) < 100:
            return "breathing_bpm"
    return "intervals"


def _is_slow(channel: Channel) -> bool:
    if channel.rate_hz is not None:
        return channel.rate_hz <= _FASTEST_RATE_SERIES_HZ
    stamps = np.empty(0) if channel.times_s is None else channel.times_s[np.isfinite(channel.times_s)]
    return stamps.size > 0 and stamps.size - 1 <= _FASTEST_RATE_SERIES_HZ * float(np.ptp(stamps))
