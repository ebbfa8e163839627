"""flowradar emulate"""

from __future__ import annotations

import argparse
import math
import shlex
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

from flowradar.cli import options
from flowradar.errors import FlowradarError

if TYPE_CHECKING:
    from flowradar.devices.emulation import Emulator


def _span(text: str) -> tuple[float, float]:
    start, _, length = text.partition(":")
    try:
        return float(start), float(length or math.inf)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not AT or AT:FOR in seconds, such as 20:5") from None


def _port(text: str) -> int:
    if not text.isdecimal() or int(text[:6]) > 65535:
        raise argparse.ArgumentTypeError(f"'{text}' is not a port from 0 to 65535")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a scene (a file, or scene:NAME) or a recording")
    options.add_input_arguments(parser)
    parser.add_argument(
        "--device",
        type=str.lower,
        metavar="NAME",
        help="dca1000, udp, vital-signs-lab, heat-map, mr60bha2, mr60bha1 or iq-text (default: by the input's signal)",
    )
    parser.add_argument("--seconds", type=float, metavar="N", help="end after this much radar time")
    parser.add_argument("--loop", action="store_true", help="begin again at the input's end")
    parser.add_argument("--speed", type=float, default=1.0, metavar="X", help="play X times as fast as real time")
    parser.add_argument("--port", type=_port, default=4096, help="the card's command port (default 4096; 0: any)")
    parser.add_argument("--data-port", type=_port, default=4098, metavar="PORT", help="where data goes (default 4098)")
    parser.add_argument("--sockets", action="store_true", help="socket:// ports, not pseudo-terminals (as on Windows)")
    faults = parser.add_argument_group("faults")
    for name in ("lose", "reorder", "repeat"):
        faults.add_argument(
            f"--{name}", type=float, default=0.0, metavar="SHARE", help=f"{name} a share of the packets"
        )
    faults.add_argument("--stall", type=_span, metavar="AT[:FOR]", help="send nothing from a time on, for so long")
    faults.add_argument("--hang-up", type=_span, metavar="AT[:FOR]", help="lose power at a time, for so long")
    faults.add_argument("--seed", type=int, default=0, metavar="N", help="which packets the faults strike")


def main(args: argparse.Namespace) -> int:
    from flowradar.cli.run import stopping_on_signal

    if args.seconds is not None and not args.seconds > 0:
        raise FlowradarError(f"--seconds must be a number above 0, not {args.seconds:g}")
    with _emulator(args) as emulator, stopping_on_signal(emulator.stop):
        words = ["flowradar", "run", "auto", emulator.address]
        if emulator.cfg_text is not None:
            (config := emulator.folder / "radar.cfg").write_text(emulator.cfg_text, encoding="utf-8")
            words += ["--config", str(config)]
        for key, value in emulator.radar_keys.items():
            words += ["--radar", f"{key}={value:.12g}"]
        command = " ".join(f'"{w}"' if set(w) & set(" &?") else w for w in words) if sys.platform == "win32" else None
        print(f"Playing {args.input}. Ctrl-C ends it. In another terminal:\n{command or shlex.join(words)}", flush=True)
        emulator.run(args.seconds)
    print(f"Played {emulator.frames_played} frames.")
    return 0


def _emulator(args: argparse.Namespace) -> Emulator:
    from flowradar.devices.emulation import Faults, make_emulator
    from flowradar.devices.profiles import find_config
    from flowradar.formats.configuration import require_kind
    from flowradar.formats.text import read_text
    from flowradar.formats.ti import cfg
    from flowradar.running import is_device, open_input
    from flowradar.simulation import is_scene

    if is_device(args.input):
        raise FlowradarError("an emulator plays a scene or a recording, not a device")
    faults = Faults(args.lose, args.reorder, args.repeat, args.stall, args.hang_up, args.seed)
    config = args.config and find_config(args.config)
    cfg_text = read_text(config) if config and require_kind(config) == cfg.FORMAT else None
    # A scene is seen by whatever radar the configuration describes.
    given = replace(options.input_options_from(args), config=None if cfg_text and is_scene(args.input) else config)
    return make_emulator(
        lambda: open_input(args.input, given),
        args.device,
        cfg_text=cfg_text,
        faults=faults,
        speed=args.speed,
        loops=args.loop,
        sockets=args.sockets,
        port=args.port,
        data_port=args.data_port,
    )
