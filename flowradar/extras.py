"""Late imports of optional libraries."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from flowradar.errors import FlowradarError


def require(module: str, *, extra: str) -> Any:
    """Import an optional library, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise FlowradarError(
            f"this needs {module.partition('.')[0]}, which did not load ({error}). "
            f"Install it with: pip install 'flowradar[{extra}]'"
        ) from None
