"""flowradar plot"""

from __future__ import annotations

import argparse
from pathlib import Path

from flowradar.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tap", type=Path, metavar="TAP", help="a file that `run --tap` wrote, or a live recording")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .png, .svg or .pdf file (default: TAP as .png)")
    parser.add_argument(
        "--until", type=float, metavar="SECONDS", help="stop here: shows the window or map of that time"
    )
    parser.add_argument("--force", action="store_true", help="replace the file")


def main(args: argparse.Namespace) -> int:
    from flowradar.views.plotting import plot

    out = args.out or (args.tap / "recording" if args.tap.is_dir() else args.tap).with_suffix(".png")
    options.check_plot_file(out, args.force)
    figure = plot(args.tap, until_s=args.until)
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=110)
    print(f"Wrote {out}")
    return 0
