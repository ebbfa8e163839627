"""Write a scene as a capture, with its configuration and its truth."""

from __future__ import annotations

import argparse
import json
import shlex
from pathlib import Path

from flowradar.errors import FlowradarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scene", nargs="?", metavar="SCENE", help="a scene file or scene:NAME; without it, list them")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write; without it, print the scene to edit")
    parser.add_argument("--seed", type=int, metavar="N", help="in place of the scene's own")
    parser.add_argument("--seconds", type=float, metavar="N", help="in place of the scene's own length")
    parser.add_argument("--force", action="store_true", help="replace a simulated capture that DIR holds")


def main(args: argparse.Namespace) -> int:
    from flowradar.simulation import load_scene, open_scene, shipped_scenes
    from flowradar.simulation.capture import write_capture

    if args.scene is None:
        if args.out:
            raise FlowradarError("Name a scene to write, such as scene:one-person. `flowradar simulate` lists them.")
        for name in shipped_scenes():
            print(f"scene:{name:22} {load_scene(f'scene:{name}').description}")
        return 0
    changes = {key: value for key in ("seed", "seconds") if (value := getattr(args, key)) is not None}
    scene = load_scene(args.scene, **changes)
    if args.out is None:
        print(json.dumps(scene.model_dump(), indent=2))  # in ASCII, which any console and redirection keeps
        return 0
    data, config, truth = write_capture(open_scene(scene), args.out, args.force)
    megabytes = data.stat().st_size / 1e6
    print(f"Wrote {scene.seconds:g} s ({megabytes:.1f} MB) to {data}, with {config.name} and {truth.name}.")
    if scene.radar.steerable:
        print("A capture cannot be steered: to steer, run the graph on the scene itself.")
    print(f"Next: flowradar run auto {shlex.quote(str(data))}")
    return 0
