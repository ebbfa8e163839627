"""The command line of a TI board, after cli.c and mmw_cli.c of the mmWave SDK 3.5."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from flowradar.errors import FlowradarError

# The numbers of fields that each command may have. None is any number.
Commands = dict[str, tuple[int, ...] | None]
_CHIP: Commands = {
    **{"flushCfg": (0,), "dfeDataOutputMode": (1,), "channelCfg": (3,), "adcCfg": (2,), "adcbufCfg": (4, 5)},
    **{"profileCfg": (14,), "chirpCfg": (8,), "frameCfg": (7,), "advFrameCfg": (5,), "subFrameCfg": (10,)},
    **{"lowPower": (2,), "guiMonitor": None, "calibDcRangeSig": None},
}
DEMO: Commands = {
    **_CHIP,
    **dict.fromkeys(("cfarCfg", "cfarFovCfg", "aoaFovCfg", "multiObjBeamForming", "clutterRemoval", "peakGrouping")),
    **dict.fromkeys(("compRangeBiasAndRxChanPhase", "measureRangeBiasAndRxChanPhase", "extendedMaxVelocity", "bpmCfg")),
    **dict.fromkeys(("CQRxSatMonitor", "CQSigImgMonitor", "analogMonitor", "calibData", "nearFieldCfg")),
    **{"lvdsStreamCfg": (4,), "configDataPort": (2,)},
}
LAB: Commands = _CHIP | {"vitalSignsCfg": (9,), "motionDetection": (4,)}
_FIXED_AT_FIRST_START = ("channelCfg", "adcCfg", "lowPower")


class BoardEmulator:
    """Takes the bytes that come in, and gives those that go out.

    `on_start` gets the configuration, and refuses it by raising FlowradarError.
    """

    def __init__(
        self, commands: Commands, platform: str, on_start: Callable[[list[str]], None], on_stop: Callable[[], None]
    ) -> None:
        self.heard: list[str] = []
        """The last lines, for whoever tests a driver."""
        self._commands, self._platform, self._on_start, self._on_stop = dict(commands), platform, on_start, on_stop
        self.reset()

    def learn(self, lines: Iterable[str]) -> None:
        """Be the firmware that a given configuration was written for."""
        self._commands |= dict.fromkeys(line.split()[0] for line in lines)

    def reset(self) -> None:
        self.is_started = self.has_halted = self._is_changed = False
        self._line = b""
        self._fixed: dict[str, list[str]] | None = None
        self._lines: list[str] = []

    def feed(self, data: bytes) -> bytes:
        out = b""
        for byte in (data[at : at + 1] for at in range(len(data))):
            if self.has_halted:
                break
            if byte not in b"\r\n":
                self._line, out = (self._line + byte)[:255], out + byte
                continue
            line, self._line = self._line.decode("latin-1"), b""
            answer = self._answer(line)
            # The UART's driver sends a CR after each LF of the firmware's, but echoes a line's end as it came.
            out += (b"\r\n" if byte == b"\r" else byte) + "".join(f"{text}\n\r" for text in answer).encode()
            out += b"" if self.has_halted else b"mmwDemo:/>"
        return out

    def _answer(self, line: str) -> list[str]:
        if line.startswith("%"):
            return ["Skipped"]
        if not line.split():
            return []
        self.heard = [*self.heard[-999:], line]
        name, *fields = line.split()
        if name == "version":
            return [f"{'Platform':<24}: {self._platform}", f"{'mmWave SDK Version':<24}: 03.05.00.04", "Done"]
        if name == "sensorStop":
            was_started, self.is_started = self.is_started, False
            self._on_stop()
            return ["Done"] if was_started else ["Ignored: Sensor is already stopped", "Done"]
        if name == "sensorStart":
            return self._start(is_anew=not fields)
        if name not in self._commands:
            return [f"'{name}' is not recognized as a CLI command"]
        if (counts := self._commands[name]) is not None and len(fields) not in counts:
            return ["Error: Invalid usage of the CLI command", "Error -1"]
        self._lines, self._is_changed = [] if name == "flushCfg" else [*self._lines[-999:], line], True
        return ["Done"]

    def _start(self, is_anew: bool) -> list[str]:
        if self.is_started:
            return ["Ignored: Sensor is already started", "Done"]
        if self._fixed is None and not self._lines:
            return [
                "Error: Full configuration must be provided before sensor can be started the first time",
                "Error -1",
            ]
        if is_anew != self._is_changed:
            advice = 'issue "sensorStart 0" OR provide full configuration' if is_anew else 'issue "sensorStart"'
            return [f"Error: You have provided {'no' if is_anew else 'a new'} configuration, {advice}", "Error -1"]
        fixed = {line.split()[0]: line.split() for line in self._lines if line.split()[0] in _FIXED_AT_FIRST_START}
        if self._fixed not in (None, fixed):
            self.has_halted = True
            return ["Exception: ./mss/mmw_cli.c, line 288."]
        try:
            self._on_start(self._lines)
        except FlowradarError as error:
            return [f"Error: {error}", "Error -1"]
        calibrated = ["Debug: Init Calibration Status = 0x1ffe"] if self._fixed is None else []
        self.is_started, self._is_changed, self._fixed = True, False, fixed
        return [*calibrated, "Done"]
