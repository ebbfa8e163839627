"""flowradar doctor"""

from __future__ import annotations

import argparse
from itertools import chain
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "device", nargs="?", metavar="DEVICE", help="a device to try too, such as dca1000://HOST; else nothing is sent"
    )
    parser.add_argument("--command-port", metavar="PORT", help="ask the TI board on this port what it runs")
    parser.add_argument("--config", type=Path, metavar="FILE", help="check that a card can carry this configuration")


def main(args: argparse.Namespace) -> int:
    from flowradar.devices import checks
    from flowradar.devices.address import parse_address
    from flowradar.devices.profiles import find_config, shipped_profiles
    from flowradar.formats.configuration import read_setup

    address = parse_address(args.device, {}) if args.device else None
    command_port = args.command_port or (address and address.settings.command_port)
    setup = read_setup(find_config(args.config)) if args.config else None
    faults = 0
    for finding in chain(
        checks.check_ports(),
        checks.check_board(command_port) if command_port else (),
        checks.check_device(address),
        checks.check_buffer(setup),
        checks.check_config(args.config, setup) if setup else (),
    ):
        faults += finding.level == "fault"
        print(f"{finding.level:<6}{finding.topic:<9}{finding.text}", flush=True)
    profiles = shipped_profiles()
    print(f"\nProfiles for --config, in {next(iter(profiles.values())).parent}:")
    for name, path in profiles.items():
        print(f"  {name:<21}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('% ')}")
    return 1 if faults else 0
