"""Rates, beats, breaths and events."""
