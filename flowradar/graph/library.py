"""Where graph files are found."""

from __future__ import annotations

from pathlib import Path

from flowradar.errors import FlowradarError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the graphs inside the package; a checkout has them beside it.
GRAPHS = _PACKAGE / "graphs" if (_PACKAGE / "graphs").is_dir() else _PACKAGE.parent / "graphs"


def builtin_graphs() -> dict[str, Path]:
    """Every shipped graph by name, with the members of families and the shared parts."""
    return {path.relative_to(GRAPHS).with_suffix("").as_posix(): path for path in sorted(GRAPHS.rglob("*.json"))}


def find_graph(name: str | Path) -> Path:
    """A built-in graph by its name, or else a file."""
    builtin = builtin_graphs()
    if isinstance(name, str) and name in builtin:
        return builtin[name]
    if Path(name).is_file():
        return Path(name)
    if str(name).removesuffix(".json") in builtin:
        return builtin[str(name).removesuffix(".json")]
    whole = [known for known in builtin if not known.startswith("parts/")]
    raise FlowradarError(f"'{name}' is neither a graph file nor a built-in graph. {suggest(str(name), whole)}")


def find_included(name: str, including: Path | None) -> Path | None:
    """A file that a graph names: beside that graph, or else among the built-in ones."""
    for folder in (including.parent if including else Path(), GRAPHS):
        try:
            if (folder / name).is_file():
                return (folder / name).resolve()
        except (OSError, ValueError):
            return None
    return None


def name_of(path: Path | None) -> str:
    if path is not None and path.resolve().is_relative_to(GRAPHS):
        return path.resolve().relative_to(GRAPHS).with_suffix("").as_posix()
    return str(path or "(given as data)")
