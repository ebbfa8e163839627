"""flowradar record"""

from __future__ import annotations

import argparse
import threading
from dataclasses import replace
from pathlib import Path

from flowradar.cli import live_options, options
from flowradar.errors import FlowradarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="DEVICE", help="dca1000://HOST, udp://ADDRESS:PORT or serial:PORT")
    options.add_input_arguments(parser)
    parser.add_argument("--seconds", type=float, metavar="N", help="end after this much radar time (default: Ctrl-C)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where it goes (default: a new folder, recording)")
    parser.add_argument("--force", action="store_true", help="replace the recording that --out holds")
    live_options.add_live_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from flowradar.cli.live_display import Panel, size_text, status_lines
    from flowradar.cli.run import stopping_on_signal
    from flowradar.devices import open_device
    from flowradar.devices.address import parse_address

    if parse_address(args.input, live_options.device_settings(args)).settings.save == "none":
        raise FlowradarError("with --save none there is nothing to record")
    folder = args.out or options.unused_folder("recording")
    given = replace(options.input_options_from(args), device=live_options.device_settings(args), record_to=folder)
    panel, stopped = Panel(), threading.Event()
    with live_options.telling_progress(), open_device(args.input, given) as recording, stopping_on_signal(stopped.set):
        try:
            while recording.read(recording.frames_per_read) is not None and not stopped.is_set():
                if panel.is_due:
                    panel.warn(recording.warnings)
                    panel.show(status_lines(recording))
        finally:
            panel.clear()
    for guess in recording.guesses:
        print(f"Guessed: {guess}")
    panel.warn(recording.warnings)
    seconds, size = recording.received_frames / recording.spec.frame_rate_hz, size_text(recording.saved_bytes or 0)
    print(f"Recorded {seconds:.1f} s ({size}, loss {recording.loss:.2%}). Next: flowradar run auto {folder}")
    return 0
