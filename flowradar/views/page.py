"""Puts the assets together into one page that loads nothing else."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from itertools import chain
from string import Template
from typing import Any, Literal

from flowradar.version import __version__
from flowradar.views.packing import json_pieces

SHARED_SCRIPTS = ("basics.js", "signals.js", "paint.js", "charts.js", "results.js", "graph.js")
OWN_SCRIPTS = {"report": ("report.js",), "live": ("trial.js", "live.js")}


def page(kind: Literal["report", "live"], title: str, drawing_svg: str, data: Any = None) -> Iterator[bytes]:
    """In pieces, so that a long run's page is never in memory at once."""
    script = "\n".join(map(_asset, SHARED_SCRIPTS + OWN_SCRIPTS[kind]))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser runs this one script and no other, and asks nothing of any server but the page's own.
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data:"
    parts = {
        "policy": policy + ("; connect-src 'self'" if kind == "live" else ""),
        "title": escape(title),
        "style": _asset("page.css"),
        "drawing": drawing_svg,
        "version": __version__,
        "script": script,
    }
    before, after = (Template(half).substitute(parts) for half in _asset("page.html").split("$data"))
    return (piece.encode(errors="replace") for piece in chain([before], json_pieces(data), [after]))


def _asset(name: str) -> str:
    return (files("flowradar.views") / "assets" / name).read_text(encoding="utf-8")
