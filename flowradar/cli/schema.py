"""flowradar schema"""

from __future__ import annotations

import argparse
import json

from flowradar.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_blocks_argument(parser)


def main(args: argparse.Namespace) -> int:
    from flowradar.graph import Registry
    from flowradar.graph.describing import graph_schema

    print(json.dumps(graph_schema(Registry(args.blocks)), indent=2))
    return 0
