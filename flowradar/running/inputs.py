"""Opens whatever stands for INPUT: a recording, a scene, a device or an array."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.engine import InputOptions, Recording
from flowradar.formats.text import is_text, read_head

Input = str | Path | np.ndarray | Mapping[str, Any] | Recording


def is_device(source: object) -> bool:
    return isinstance(source, str) and re.match(r"(?i)(dca1000|udp|serial):", source) is not None


def open_input(source: Input, options: InputOptions | None = None) -> Recording:
    """A mapping is a scene. Each kind's code is imported only when it is needed."""
    options = options or InputOptions()
    if isinstance(source, Recording):
        return source
    if not isinstance(source, str | os.PathLike | Mapping):
        from flowradar.formats import open_array

        return open_array(np.asarray(source), options)
    if is_device(source):
        from flowradar.devices import open_device

        return open_device(str(source), options)
    if isinstance(source, Mapping) or str(source).startswith("scene:") or _is_scene_file(Path(source)):
        from flowradar.simulation import open_scene

        return open_scene(source, options)
    from flowradar.formats import open_recording

    return open_recording(Path(source), options)


def _is_scene_file(path: Path) -> bool:
    if not path.is_file() or not is_text(head := read_head(path, 4096)) or b"{" not in head:
        return False
    from flowradar.simulation import is_scene

    return is_scene(path)
