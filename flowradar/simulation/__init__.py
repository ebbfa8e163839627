"""Simulated radars, people and rooms. A scene is an input like any recording, and knows its own truth."""

from flowradar.simulation.recording import SceneRecording, open_scene
from flowradar.simulation.scene import Scene, is_scene, load_scene, shipped_scenes

__all__ = ["Scene", "SceneRecording", "is_scene", "load_scene", "open_scene", "shipped_scenes"]
