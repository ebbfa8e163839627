"""What a block says about itself, for people and as JSON Schema."""

from __future__ import annotations

import ast
import inspect
import itertools
import json
import textwrap
from dataclasses import dataclass
from typing import Any

from flowradar.engine import SIGNALS, Block
from flowradar.errors import FlowradarError
from flowradar.graph.model import NODE_NAME, VERSION
from flowradar.graph.registry import Registry


@dataclass(frozen=True)
class Parameter:
    name: str
    default: str
    """As JSON, or `required`."""
    text: str
    choices: tuple[str, ...]


def summary_of(block: type[Block]) -> str:
    return " ".join(text_of(block).partition("\n\n")[0].split())


def text_of(block: type[Block]) -> str:
    return inspect.cleandoc(block.__doc__ or "")


def stage_of(block: type[Block]) -> str:
    package, *folders = block.__module__.split(".")
    return folders[0] if package == "flowradar_blocks" else "your own"


def parameters_of(block: type[Block]) -> list[Parameter]:
    schemas, texts = block.model_json_schema().get("properties", {}), _field_docstrings(block)
    parameters = []
    for name, field in block.model_fields.items():
        default = (
            "required" if field.is_required() else json.dumps(field.get_default(call_default_factory=True), default=str)
        )
        choices = tuple(map(str, schemas.get(name, {}).get("enum", ())))
        parameters.append(Parameter(name, default, field.description or texts.get(name, ""), choices))
    return parameters


def _field_docstrings(block: type[Block]) -> dict[str, str]:
    """Read here and not by pydantic, which would parse the source of every block that a run imports."""
    texts = {}
    for cls in reversed([cls for cls in block.__mro__ if issubclass(cls, Block)]):
        try:
            definition = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
        except (OSError, TypeError, SyntaxError):
            continue
        for field, after in itertools.pairwise(getattr(definition, "body", [])):
            if (
                isinstance(field, ast.AnnAssign)
                and isinstance(after, ast.Expr)
                and isinstance(after.value, ast.Constant)
            ):
                texts[ast.unparse(field.target)] = " ".join(str(after.value.value).split())
    return texts


def loadable_blocks(registry: Registry) -> dict[str, type[Block]]:
    """Every block, less those of other packages that fail to load."""
    blocks = {}
    for name in registry.names():
        try:
            if block := registry.get(name):
                blocks[name] = block
        except FlowradarError:
            continue
    return blocks


def graph_schema(registry: Registry) -> dict[str, Any]:
    """The JSON Schema of graph files, with which an editor completes and checks them."""
    blocks = loadable_blocks(registry)
    reference = {"type": "string", "pattern": "^\\$"}
    wire = {"$ref": "#/$defs/wire"}
    definitions: dict[str, Any] = {}
    cases = []
    for name, block in blocks.items():
        own, texts = block.model_json_schema(), _field_docstrings(block)
        definitions |= own.get("$defs", {})
        params = {
            key: {"description": texts.get(key, ""), "anyOf": [schema, reference]}
            for key, schema in own.get("properties", {}).items()
        }
        inputs = {port: {**wire, "description": " or ".join(p.kinds)} for port, p in block.inputs.items()}
        then = {
            "description": summary_of(block),
            "properties": {
                "params": {"properties": params, "additionalProperties": False, "required": own.get("required", [])},
                "inputs": {"properties": inputs, "additionalProperties": False},
            },
        }
        cases.append({"if": {"properties": {"use": {"const": name}}}, "then": then})
    delayed = {
        "type": "object",
        "properties": {
            "from": {"type": "string"},
            "delay_frames": {"anyOf": [{"type": "integer", "minimum": 1}, reference]},
        },
        "required": ["from", "delay_frames"],
        "additionalProperties": False,
    }
    definitions["wire"] = {"anyOf": [{"type": "string"}, delayed, {"type": "array", "items": wire}]}
    node = {
        "type": "object",
        "required": ["use"],
        "additionalProperties": False,
        "properties": {
            "use": {"anyOf": [{"enum": list(blocks)}, {"type": "string", "pattern": "\\.json$"}]},
            "description": {"type": "string"},
            "inputs": {"type": "object", "additionalProperties": wire},
            "params": {"type": "object"},
        },
        "allOf": cases,
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "flowradar graph",
        "type": "object",
        "required": ["version"],
        "additionalProperties": False,
        "properties": {
            "$schema": {"type": "string"},
            "version": {"const": VERSION},
            "description": {"type": "string"},
            "params": {"type": "object"},
            "inputs": {"type": "array", "items": {"type": "string"}},
            "outputs": {"type": "object", "additionalProperties": wire},
            "by_signal": {"propertyNames": {"enum": list(SIGNALS)}, "additionalProperties": {"type": "string"}},
            "nodes": {
                "type": "object",
                "propertyNames": {"pattern": f"^{NODE_NAME.pattern}$"},
                "additionalProperties": node,
            },
        },
        "$defs": definitions,
    }
