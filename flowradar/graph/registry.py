"""Finds blocks by name: in installed packages, and in files that the user names. A graph file can add none."""

from __future__ import annotations

import importlib
import importlib.util
import sys
import traceback
import zlib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from flowradar.engine import Block
from flowradar.errors import FlowradarError

GROUP = "flowradar.blocks"


def _blocks_in(module: ModuleType) -> dict[str, type[Block]]:
    own = (v for v in vars(module).values() if isinstance(v, type) and v.__module__ == module.__name__)
    return {cls.block_name(): cls for cls in own if issubclass(cls, Block) and not cls.__name__.startswith("_")}


@cache
def _installed() -> dict[str, tuple[str, str]]:
    """For each name, its module and perhaps its class. Only the blocks that a graph uses are ever imported.

    An entry point is `name = "module:Class"`, or names a package in which each public module holds the block of the
    same name.
    """
    found: dict[str, tuple[str, str]] = {}
    # Ours come last, so that no installed package changes what a shipped graph means.
    for point in sorted(entry_points(group=GROUP), key=lambda point: point.module == "flowradar_blocks"):
        if point.attr:
            found[point.name] = (point.module, point.attr)
            continue
        try:
            package = importlib.util.find_spec(point.module)
        except (ImportError, ValueError):
            continue
        if package is not None and package.submodule_search_locations is None:
            found[point.name] = (point.module, "")
        for folder in map(Path, (package.submodule_search_locations if package else None) or ()):
            for parts in (path.relative_to(folder).with_suffix("").parts for path in folder.rglob("*.py")):
                if not any(part.startswith("_") for part in parts):
                    found[parts[-1]] = (".".join((point.module, *parts)), "")
    return found


def _import_file(path: Path) -> ModuleType:
    if not path.is_file() or path.suffix != ".py":
        raise FlowradarError(f"--blocks {path}: not a Python file")
    name = f"_flowradar_user_{zlib.crc32(str(path.resolve()).encode()):x}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        # From the source each time: cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise FlowradarError(f"{place}: {type(error).__name__}: {error}") from error
    return module


class Registry:
    def __init__(self, own: Iterable[str | Path | type[Block]] = ()) -> None:
        """`own` are Python files or block classes. They go before installed blocks of the same name."""
        self._loaded: dict[str, type[Block]] = {}
        for item in own:
            blocks = {item.block_name(): item} if isinstance(item, type) else _blocks_in(_import_file(Path(item)))
            if not blocks:
                raise FlowradarError(f"{item} defines no block: it needs a subclass of flowradar.Block")
            self._loaded |= blocks

    def names(self) -> list[str]:
        return sorted({*self._loaded, *_installed()})

    def get(self, name: str) -> type[Block] | None:
        if name not in self._loaded and name in _installed():
            module_name, attribute = _installed()[name]
            try:
                module = importlib.import_module(module_name)
                block = getattr(module, attribute) if attribute else _blocks_in(module).get(name)
            except Exception as error:
                raise FlowradarError(f"the block '{name}' did not load from {module_name}: {error}") from error
            if not (isinstance(block, type) and issubclass(block, Block)):
                raise FlowradarError(f"{module_name} holds no block named '{name}'")
            self._loaded[name] = block
        return self._loaded.get(name)
