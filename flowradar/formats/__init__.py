"""Recordings on disk and in memory. Importing this is cheap: the readers load when something is opened."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from flowradar.engine import InputOptions, Recording


def open_recording(path: Path | str, options: InputOptions | None = None) -> Recording:
    """Open a file or folder of any known format, which is recognised by its content."""
    from flowradar.formats import opening

    return opening.open_path(Path(path), options)


def open_array(array: np.ndarray, options: InputOptions | None = None) -> Recording:
    """Open an array whose first axis is time. `options.radar` holds the keys of a radar.json."""
    from flowradar.formats import opening

    return opening.open_array(array, options)
