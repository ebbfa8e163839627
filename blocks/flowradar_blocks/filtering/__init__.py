"""Cleaning a signal up."""
