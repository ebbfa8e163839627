"""The .cfg files that ship with flowradar. `--config` takes their names."""

from __future__ import annotations

from pathlib import Path

from flowradar.errors import FlowradarError, suggest


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.cfg"))}


def find_config(config: Path) -> Path:
    """A user's file if there is one of that name, else the shipped profile."""
    if config.exists():
        return config
    profiles, name = shipped_profiles(), str(config).lower().removesuffix(".cfg")
    if name not in profiles:
        raise FlowradarError(f"--config {config} is neither a file nor a shipped profile. {suggest(name, profiles)}")
    return profiles[name]
