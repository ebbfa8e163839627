"""Write any recording as our own Arrow recording, or as NumPy with its radar.json."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from flowradar.cli.options import add_input_arguments, input_options_from, prepare_file
from flowradar.errors import FlowradarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a recording, its folder, or a scene")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="ends in .arrows or .npy")
    add_input_arguments(parser)
    parser.add_argument("--seconds", type=float, metavar="N", help="only this much, from the start")
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def main(args: argparse.Namespace) -> int:
    from flowradar.formats import writing
    from flowradar.running.inputs import is_device, open_input

    if is_device(args.input):
        raise FlowradarError("convert reads files. Save a device's stream with `flowradar record`")
    if args.seconds is not None and not 0 < args.seconds < float("inf"):
        raise FlowradarError(f"--seconds must be a number above 0, not {args.seconds:g}")
    paths = writing.files_for(args.out)
    if args.out.exists() and Path(args.input).exists() and args.out.samefile(args.input):
        raise FlowradarError(f"{args.out} is the input itself. Choose another --out")
    with open_input(args.input, input_options_from(args)) as recording:
        for path in paths:
            prepare_file(path, args.force)
        frames = writing.write_recording(recording, args.out, args.seconds)
    for label, notes in (("Guessed", recording.guesses), ("Warning", recording.warnings)):
        for note in notes:
            print(f"{label}: {note}", file=sys.stderr)
    length = f"{frames:,} frames ({frames / recording.spec.frame_rate_hz:.1f} s)"
    print(f"Wrote {length} to {' and '.join(map(str, paths))}.")
    return 0
