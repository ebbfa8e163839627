"""Running radars as inputs: drivers, the recording of their streams, and emulators of them."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from flowradar.devices.address import parse_address
from flowradar.devices.dca1000 import Dca1000Driver
from flowradar.devices.driver import Driver
from flowradar.devices.live import LiveRecording
from flowradar.devices.profiles import find_config
from flowradar.devices.saving import check_folder
from flowradar.devices.serial_driver import SerialDriver
from flowradar.engine import InputOptions

__all__ = ["LiveRecording", "open_device"]


def open_device(url: str, options: InputOptions | None = None) -> LiveRecording:
    """Start a device, and return once its first frame is in. From then on it is saved in `options.record_to`."""
    options = options or InputOptions()
    address = parse_address(url, options.device)
    if options.config is not None:
        options = replace(options, config=find_config(Path(options.config)))
    if options.record_to is not None and address.settings.save != "none":
        check_folder(options.record_to, address.settings.force)
    with ExitStack() as on_fault:
        driver: Driver = (SerialDriver if address.scheme == "serial" else Dca1000Driver)(address, options)
        on_fault.callback(driver.close)
        recording = LiveRecording(driver, address.settings, options.record_to)
        on_fault.pop_all()
        on_fault.callback(recording.close)
        recording.begin()
        on_fault.pop_all()
    return recording
