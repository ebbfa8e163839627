"""Finds beats and breaths in a reference sensor's raw waveform, and says where the sensor failed."""

from flowradar.evaluation.detection.beats import find_ecg_beats, find_pulse_beats
from flowradar.evaluation.detection.breaths import find_breaths
from flowradar.evaluation.detection.common import Events

__all__ = ["Events", "find_breaths", "find_ecg_beats", "find_pulse_beats"]
