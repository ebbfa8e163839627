"""flowradar plot"""

from __future__ import annotations

import argparse
from pathlib import Path

from flowradar.cli import options
from flowradar.errors import FlowradarError

SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tap", type=Path, metavar="TAP", help="a file that `run --tap` wrote, or a live recording")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .png, .svg or .pdf file (default: TAP as .png)")
    parser.add_argument(
        "--until", type=float, metavar="SECONDS", help="stop here: shows the window or map of that time"
    )
    parser.add_argument("--force", action="store_true", help="replace the file")


def main(args: argparse.Namespace) -> int:
    from flowradar.views.plotting import plot

    if args.out and args.out.suffix.lower() not in SUFFIXES:
        raise FlowradarError(f"--out {args.out}: end it in {', '.join(SUFFIXES)}")
    figure = plot(args.tap, until_s=args.until)
    out = args.out or (args.tap / "recording" if args.tap.is_dir() else args.tap).with_suffix(".png")
    options.prepare_file(out, args.force)
    figure.savefig(out, dpi=110)
    print(f"Wrote {out}")
    return 0
