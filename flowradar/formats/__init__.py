"""Recordings on disk: one module a format."""
