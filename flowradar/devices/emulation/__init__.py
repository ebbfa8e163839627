"""Emulators: any scene or recording, played on loopback and pseudo-terminals in a device's own protocol."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack

from flowradar.devices.address import COMMAND_PORT, DATA_PORT
from flowradar.devices.emulation import serial_emulators as serial
from flowradar.devices.emulation.emulator import Emulator
from flowradar.devices.emulation.faults import Faults
from flowradar.devices.emulation.player import Player
from flowradar.devices.emulation.ti_emulators import CaptureEmulator
from flowradar.engine import Recording
from flowradar.errors import FlowradarError, suggest

__all__ = ["DEVICES", "Emulator", "Faults", "make_emulator"]

DEVICES: dict[str, type[CaptureEmulator] | type[serial.SerialEmulator]] = {
    "dca1000": CaptureEmulator,
    "udp": CaptureEmulator,
    "vital-signs-lab": serial.VitalSignsLab,
    "heat-map": serial.HeatMap,
    "mr60bha2": serial.Mr60bha2,
    "mr60bha1": serial.Mr60bha1,
    "iq-text": serial.IqText,
}
_USUAL_DEVICE = {"adc": "dca1000", "profiles": "vital-signs-lab", "iq": "iq-text", "phase": "mr60bha2"}
_CW_RADARS = {"mr60bha2": (60e9, 20.0), "mr60bha1": (60e9, 20.0), "iq-text": (24e9, 200.0)}
"""The carrier and the frame rate with which a device sees a scene that was written for an FMCW radar."""


def make_emulator(
    open_source: Callable[[], Recording],
    device: str | None = None,
    *,
    cfg_text: str | None = None,
    faults: Faults | None = None,
    speed: float = 1.0,
    loops: bool = False,
    sockets: bool = False,
    port: int = COMMAND_PORT,
    data_port: int = DATA_PORT,
) -> Emulator:
    """An emulator whose ports are open. Use it in a `with`, and call `run` or `in_background`."""
    player = Player(open_source, loops)
    kind = player.source.spec.kind
    if device is None and kind not in _USUAL_DEVICE:
        raise FlowradarError(f"no device that flowradar reads sends {kind}; they send {', '.join(_USUAL_DEVICE)}")
    if (device := device or _USUAL_DEVICE[kind]) not in DEVICES:
        raise FlowradarError(f"there is no emulator '{device}'. {suggest(device, DEVICES)}")
    if device in _CW_RADARS:
        player.see_with_cw_radar(*_CW_RADARS[device], keeps_own=device == "iq-text")
    with ExitStack() as on_fault:
        emulator = on_fault.enter_context(DEVICES[device](player, faults or Faults(), speed, sockets))
        if isinstance(emulator, CaptureEmulator):
            emulator.set_up(cfg_text, port, data_port, is_started=device == "udp")
        elif isinstance(emulator, serial.SerialEmulator):
            emulator.set_up(cfg_text)
        on_fault.pop_all()
    return emulator
