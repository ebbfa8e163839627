"""Say what a recording or a configuration is, and whether it suits vital signs."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from flowradar.cli.options import add_input_arguments, input_options_from
from flowradar.errors import FlowradarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a recording, its folder, a scene, or a configuration alone")
    add_input_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print every fact, as JSON")


def _facts(args: argparse.Namespace) -> dict[str, Any]:
    from flowradar.formats import configuration
    from flowradar.formats.source import Incomplete
    from flowradar.inspection import facts
    from flowradar.running.inputs import is_device, open_input

    path, options = Path(args.input), input_options_from(args)
    if is_device(args.input):
        raise FlowradarError(
            "inspect reads files. Try a device with `flowradar doctor`, or `flowradar record` it first"
        )
    try:
        recording = open_input(args.input, options)
    except configuration.NotARecording as found:
        return facts.configuration_facts(path, found.kind, options)
    except Incomplete as fault:
        return facts.incomplete_facts(fault)
    with recording:
        return facts.recording_facts(recording)


def main(args: argparse.Namespace) -> int:
    from flowradar.inspection.wording import facts_text

    facts = _facts(args)
    print(json.dumps(facts, indent=2) if args.json else facts_text(facts))
    return 0
