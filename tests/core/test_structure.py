import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
# A part may import only those in the layers before its own.
LAYERS = [
    {"errors", "version"},
    {"extras"},
    {"engine"},
    {"formats"},
    {"graph", "simulation", "inspection"},
    {"devices"},
    {"running"},
    {"views"},
    {"evaluation"},
    {"papers"},
    {"cli"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def our_parts(path):
    return {name.split(".")[1] for name in imported_by(path) if name.startswith("flowradar.")}


def test_imports_point_one_way():
    wrong = []
    for path in (ROOT / "flowradar").rglob("*.py"):
        part = path.relative_to(ROOT / "flowradar").parts[0].removesuffix(".py")
        if not part.startswith("__"):
            wrong += [(path.name, other) for other in our_parts(path) - {part} if RANK[other] >= RANK[part]]
        wrong += [(path.name, name) for name in imported_by(path) if name.startswith("flowradar_blocks")]
    for path in (ROOT / "blocks").rglob("*.py"):
        wrong += [(path.name, other) for other in our_parts(path) if RANK[other] > RANK["engine"]]
    assert wrong == []


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [(["--help"], "numpy pydantic"), (["check", "auto"], ""), (["check", "capon-phased-mimo"], "")],
)
def test_quick_commands_import_nothing_slow(arguments, heavy):
    script = f"import sys; from flowradar.cli.main import main; main({arguments}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "pyarrow", "networkx", "matplotlib", "pandas", *heavy.split()} & set(loaded)
