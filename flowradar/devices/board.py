"""The dialogue with a TI board on its command port."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flowradar.devices.ports import open_port, read_waiting
from flowradar.errors import FlowradarError
from flowradar.formats.configuration import require_kind
from flowradar.formats.text import read_text
from flowradar.formats.ti import cfg

COMMAND_BAUD = 115_200
MAX_LINE_BYTES = 254
FIRST_ANSWER_S, ANSWER_S, PROMPT_S = 3.0, 6.0, 0.1
PROMPT = re.compile(r"(\w*):/>")
VERDICT = re.compile(r"(?:^|[\r\n>])(Done|Error -?\d+|Exception)|is not recognized")
# These switch off what older firmware does not have, and newer firmware insists on hearing.
HARMLESS_IF_UNKNOWN = re.compile(r"calibData 0 0 \S+|bpmCfg \S+ 0 \d+ \d+")


@dataclass(frozen=True)
class Script:
    """A configuration, cut up so that a capture card can be started just before the sensor."""

    stop: str
    setup: tuple[str, ...]
    start: str

    @staticmethod
    def of(commands: Sequence[str]) -> Script:
        names = [command.split()[0] for command in commands]
        end = max((i for i, name in enumerate(names) if name == "sensorStart"), default=len(names))
        setup = [c for c, name in zip(commands[:end], names, strict=False) if name not in ("sensorStart", "sensorStop")]
        if "profileCfg" in names and "flushCfg" not in names:
            setup.insert(0, "flushCfg")
        stop = commands[names.index("sensorStop")] if "sensorStop" in names else "sensorStop"
        # `sensorStart 0` would ask for the configuration before this one.
        start = commands[end] if end < len(names) and len(commands[end].split()) > 2 else "sensorStart"
        return Script(stop, tuple(setup), start)

    @staticmethod
    def read(config: Path | None) -> Script | None:
        """None, unless the file is a .cfg."""
        if config is None or require_kind(config) != cfg.FORMAT:
            return None
        return Script.of(cfg.cfg_commands(read_text(config)))

    def fields(self, name: str) -> list[str]:
        """Those of the last command of a name; none if there is no such command."""
        return next((line.split()[1:] for line in reversed(self.setup) if line.split()[0] == name), [])


class Board:
    """Opens the port and makes sure that a board's command line is behind it."""

    def __init__(self, port_name: str) -> None:
        self.port_name = port_name
        self.firmware = ""
        """The name in its prompt, such as mmwDemo."""
        self.facts: dict[str, str] = {}
        """What it answers to `version`: Platform, mmWave SDK Version..."""
        self._stop_line: str | None = None
        self._port = open_port(port_name, COMMAND_BAUD)
        try:
            self._greet()
        except BaseException:
            self._port.close()
            raise

    def __str__(self) -> str:
        return f"the board on {self.port_name}"

    @property
    def platform(self) -> str:
        return self.facts.get("Platform", "")

    def configure(self, script: Script) -> None:
        self._stop_line = script.stop
        for line in (script.stop, *script.setup):
            self.send(line)

    def send(self, line: str) -> str:
        """Send a command and give the answer, or raise with the line and the answer quoted."""
        if len(line.encode()) > MAX_LINE_BYTES:
            raise FlowradarError(f"'{line[:40]}...' is longer than the {MAX_LINE_BYTES} bytes that a board reads")
        answer, is_whole = self._exchange(line, ANSWER_S)
        quoted = " / ".join(filter(None, (part.strip() for part in re.split(r"[\r\n]+", PROMPT.sub("", answer)))))
        said = f"{self} answered '{line}' with '{quoted[:400]}'"
        if "Exception" in answer:
            raise FlowradarError(
                f"{said}, and has halted. Press its reset button and try again: it halts when channelCfg, adcCfg or "
                "lowPower differ from those of its first start"
            )
        if "is not recognized" in answer and not HARMLESS_IF_UNKNOWN.fullmatch(line):
            runs = " ".join(filter(None, (self.firmware, self.platform, self.facts.get("mmWave SDK Version"))))
            raise FlowradarError(
                f"{said}. Its firmware{f' ({runs})' if runs else ''} is not the one that this configuration is for: "
                "flash the matching one, or choose another configuration"
            )
        if re.search(r"\bError\b", answer):
            raise FlowradarError(f"{said}. Mend the configuration, or check that it is for this board")
        if not is_whole:
            raise FlowradarError(f"{self} did not finish '{line}' in {ANSWER_S:g} s. Press its reset button")
        return answer

    def stop(self) -> bool:
        """Stop the sensor if we configured it. False if that could not be done."""
        line, self._stop_line = self._stop_line, None
        try:
            return line is None or self._exchange(line, FIRST_ANSWER_S)[1]
        except FlowradarError:
            return False

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()

    def _greet(self) -> None:
        # An empty line ends whatever half a command was left there.
        heard, _ = self._exchange("", 3 * PROMPT_S)
        answer, is_whole = self._exchange("version", FIRST_ANSWER_S)
        if is_whole:
            self.facts = {k.strip(): v.strip() for k, v in re.findall(r"([\w /]+?) +: ([^\r\n]+)", answer)}
            return
        if heard or answer:
            raise FlowradarError(
                f"{self.port_name} sends data, but no prompt: it looks like the board's data port. Are the two ports "
                "swapped? `flowradar doctor` shows which is which"
            )
        raise FlowradarError(
            f"nothing answers on {self.port_name}. The two ports may be swapped (`flowradar doctor` shows which takes "
            "commands), or the board is in flashing mode, has no firmware or has halted: check its SOP switches and "
            "press its reset button"
        )

    def _exchange(self, line: str, wait_s: float) -> tuple[str, bool]:
        """What follows the echo of a line, and whether that is a whole answer."""
        try:
            self._port.write(f"{line}\n".encode())
            deadline, text, is_judged = time.monotonic() + wait_s, "", False
            while time.monotonic() < deadline:
                text = text[-8192:] + read_waiting(self._port).decode("latin-1")
                _, echo, answer = text.partition(line) if line else ("", "\n", text)
                # The firmware quotes a command that it does not know, which is no echo.
                if not echo or answer.startswith("' is not"):
                    echo, answer = "", text
                if not is_judged and VERDICT.search(answer):
                    # The next line must not come before the prompt, but not all firmware prints one.
                    is_judged, deadline = True, time.monotonic() + PROMPT_S
                if (echo or is_judged) and (prompt := PROMPT.search(answer.rpartition("\n")[2])):
                    self.firmware = prompt[1]
                    return answer, True
        except OSError as error:
            raise FlowradarError(f"lost {self} ({error}). Check its USB cable") from None
        return answer, is_judged
