"""Reads a reference: a truth file, a table of rates, beat times, or a raw ECG, PPG or belt waveform."""

from flowradar.evaluation.references.reading import Reference, Request, open_sensor_file, read_reference

__all__ = ["Reference", "Request", "open_sensor_file", "read_reference"]
