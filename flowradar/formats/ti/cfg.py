"""The .cfg file: the commands that TI's demos take over their serial port, for SDK 1 to 3, AWR2944 and IWRL6432."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from flowradar.errors import FlowradarError
from flowradar.formats.ti.settings import ChirpEntry, Profile, Settings, Subframe, bits_of

FORMAT = "ti-cfg"
MAX_SUBFRAMES, MAX_CHIRPS_IN_LOOP = 4, 2**16

_NUMBER = re.compile(r"[+-]?(\d{1,15}\.?\d{0,20}|\.\d{1,20})([eE][+-]?\d\d?)?")
_BEFORE_COMMAND = re.compile(r"^.*:/>|\x1b\[[\d;]*[A-Za-z]|^\s*\[[\d\s:./-]+\]")
_COMMENT = re.compile(r"%|#|//")
_CAMEL_CASE = re.compile(r"[a-z]+[A-Z]\w*")
_NEEDED = re.compile(r"\b(profileCfg|chirpComnCfg|channelCfg|frameCfg)[^\S\n]+-?\d", re.IGNORECASE)
_WHOLE_FIELDS = {"profilecfg": (0, 9), "chirpcfg": (0, 1, 2, 7), "framecfg": (0, 1, 3), "channelcfg": (0, 1)}
_READ = {
    *_WHOLE_FIELDS,
    *("adccfg", "adcbufcfg", "advframecfg", "subframecfg", "bpmcfg", "lvdsstreamcfg", "dfedataoutputmode"),
    *("chirpcomncfg", "chirptimingcfg", "comprangebiasandrxchanphase", "antgeometry0", "antgeometry1", "antphaserot"),
}


def is_cfg(text: str) -> bool:
    return bool(_NEEDED.search(text)) and any(_NEEDED.match(command) for command in cfg_commands(text))


def cfg_commands(text: str) -> list[str]:
    """The lines to send to a board: no comments, prompts, answers or stray text."""
    return [" ".join(words) for _, words in _command_lines(text)]


def _command_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(re.split(r"\r\n|\n|\r", unicodedata.normalize("NFKC", text)), 1):
        line = _COMMENT.split(line[:1000], maxsplit=1)[0]
        words = _BEFORE_COMMAND.sub("", line).replace("−", "-").split()
        if not words or not re.fullmatch(r"[A-Za-z]\w+", words[0]) or words[0] in ("Done", "Error", "Skipped"):
            continue
        takes_numbers = len(words) > 1 and all(map(_NUMBER.fullmatch, words[1:]))
        takes_words = _CAMEL_CASE.fullmatch(words[0]) and all(re.fullmatch(r"[\w.+-]+", word) for word in words[1:])
        if words[0].lower() in _READ or takes_numbers or (takes_words and words[0] != "mmWave"):
            yield number, words


class _Commands:
    """The numbers of the commands that describe the radar, in the file's order."""

    def __init__(self, text: str, name: str) -> None:
        self._name = name
        self._lines: dict[str, list[tuple[int, list[str]]]] = {}
        flushed = False
        for number, (command, *fields) in _command_lines(text):
            command = command.lower()
            if command == "profilecfg" and flushed:
                self._lines.pop("profilecfg", None)
                self._lines.pop("chirpcfg", None)
            flushed = command == "flushcfg" or (flushed and command not in ("profilecfg", "chirpcfg"))
            self._lines.setdefault(command, []).append((number, fields))

    def __contains__(self, command: str) -> bool:
        return command.lower() in self._lines

    def every(self, command: str, *counts: int) -> list[list[float]]:
        """Each use of a command, which has one of these numbers of fields (any, if none is given)."""
        uses = []
        for number, fields in self._lines.get(command.lower(), []):
            where = f"{self._name}, line {number}: {command}"
            for position, word in enumerate(fields):
                if not _NUMBER.fullmatch(word):
                    hint = " Fields are parted by spaces, and decimals by a point." if "," in word else ""
                    raise FlowradarError(f"{where} has '{word[:20]}' where a number belongs.{hint}")
                if position in _WHOLE_FIELDS.get(command.lower(), ()) and not _is_count(float(word)):
                    raise FlowradarError(f"{where} has {word} as field {position + 1}, where a count belongs.")
            if counts and len(fields) not in counts:
                raise FlowradarError(f"{where} has {len(fields)} fields; it takes {' or '.join(map(str, counts))}.")
            uses.append([float(word) for word in fields])
        return uses

    def last(self, command: str, *counts: int) -> list[float]:
        if not (uses := self.every(command, *counts)):
            raise FlowradarError(f"{self._name} has no {command} line. Use the whole .cfg that was sent to the board.")
        return uses[-1]


def _is_count(value: float) -> bool:
    return 0 <= value < 2**32 and value.is_integer()


def parse_cfg(text: str, name: str = "the .cfg") -> Settings:
    commands, settings = _Commands(text, name), Settings(FORMAT, name)
    if platform := re.search(r"^[^\w\n]*Platform *: *(\w+)", text[: 2**16], re.IGNORECASE | re.MULTILINE):
        settings.platform = platform[1]
    if refused := re.search(r"^[ \t]*Error\b.*", text, re.MULTILINE):
        settings.warnings.append(f"{name} shows the board answering '{refused[0].strip()[:60]}': it refused a setting")
    rx_mask, tx_mask, *_ = commands.last("channelCfg", 2, 3, 4, 5)
    settings.rx_mask = int(rx_mask)
    if "chirpComnCfg" in commands:
        _read_low_power_chirps(commands, settings, int(tx_mask))
    else:
        _read_chirps(commands, settings)
        _read_frames(commands, settings)
        _read_data_path(commands, settings)
    _read_antennas(commands, settings)
    return settings


def _read_chirps(commands: _Commands, settings: Settings) -> None:
    for needed in ("profileCfg", "chirpCfg"):
        commands.last(needed)
    for f in commands.every("profileCfg", 14):
        sweep = f[1] * 1e9, f[3] / 1e6, f[7] * 1e12, int(f[9]), f[10] * 1e3
        settings.profiles[int(f[0])] = Profile(*sweep, int(f[6]), (f[2] + f[4]) / 1e6)
    for first, last, profile, start_hz, slope_khz_per_us, _, _, tx_mask in commands.every("chirpCfg", 8):
        settings.add_chirps(first, last, ChirpEntry(int(profile), int(tx_mask), start_hz, slope_khz_per_us * 1e9))
    latest = {fields[0]: fields for fields in commands.every("bpmCfg") if len(fields) == 4}
    for _, is_on, _, difference in latest.values():
        entry = settings.chirps.get(int(difference))
        if is_on and entry and entry.tx_mask.bit_count() == 2:
            settings.inverted_tx[int(difference)] = 1 << bits_of(entry.tx_mask)[1]


def _read_frames(commands: _Commands, settings: Settings) -> None:
    default = 3 if "advFrameCfg" in commands and "frameCfg" not in commands else 1
    mode = commands.last("dfeDataOutputMode", 1)[0] if "dfeDataOutputMode" in commands else default
    if mode == 1:
        fields = commands.last("frameCfg", 7, 8)
        if len(fields) == 8:  # The AWR2944 repeats the sample count before the period.
            settings.platform = settings.platform or "AWR2944"
        first, last, loops, frames = fields[:4]
        settings.set_frame(first, last, loops, frames, fields[-3] / 1e3)
        return
    if mode != 3:
        raise FlowradarError(f"{settings.name}: dfeDataOutputMode {mode:g} sends no frames. Use mode 1 or 3.")
    count, forces_profile, frames, *_ = commands.last("advFrameCfg", 5, 6)
    given = {fields[0]: fields for fields in commands.every("subFrameCfg", 10)}
    if not 1 <= count <= MAX_SUBFRAMES or not set(range(int(count))) <= set(given):
        raise FlowradarError(
            f"{settings.name}: advFrameCfg asks for {count:g} subframes, but not each has a subFrameCfg."
        )
    settings.frames = int(frames)
    for index in range(int(count)):
        _, profile, first, chirps, loops, _, offset, bursts, burst_loops, period_ms = given[index]
        loop = settings.indices(first, first + chirps - 1)
        if offset and bursts > 1:  # Each burst has chirps of its own, so only the whole pattern repeats.
            if not (loops >= 1 and len(loop) * loops * bursts <= MAX_CHIRPS_IN_LOOP):
                raise FlowradarError(f"{settings.name}: subframe {index} must have 1 to {MAX_CHIRPS_IN_LOOP} chirps.")
            loop = tuple(k + burst * int(offset) for burst in range(int(bursts)) for k in loop * int(loops))
            loops = bursts = 1
        forced = int(profile) if forces_profile else None
        settings.subframes.append(Subframe(loop, int(loops * bursts * burst_loops), period_ms / 1e3, forced))


def _read_data_path(commands: _Commands, settings: Settings) -> None:
    if "adcCfg" in commands:
        settings.set_adc(*commands.last("adcCfg", 2))
    else:
        settings.guesses.append(f"16-bit complex samples, since {settings.name} has no adcCfg line")
    if "adcbufCfg" in commands:
        fields = commands.last("adcbufCfg", 4, 5)
        settings.q_first, settings.rx_interleaved = fields[-3] == 1, fields[-2] == 0
        if len(fields) == 4:  # Only the xWR14xx, which has four lanes, lacks the subframe field.
            settings.lanes = 4
    streams = {fields[0]: fields for fields in commands.every("lvdsStreamCfg") if len(fields) == 4}
    used = [streams.get(index, streams.get(-1)) for index in range(len(settings.subframes))]
    if streams:
        settings.hsi_header = any(fields and fields[1] for fields in used)
        settings.has_chirp_quality = any(fields and fields[2] > 1 for fields in used)
    if any(streamed := [bool(fields and fields[2]) for fields in used]):
        settings.subframes = [replace(s, is_streamed=on) for s, on in zip(settings.subframes, streamed, strict=True)]


def _read_low_power_chirps(commands: _Commands, settings: Settings, tx_mask: int) -> None:
    divider, _, _, samples, mimo, *_ = commands.last("chirpComnCfg", 7)
    _, skipped_samples, _, slope, start_ghz = commands.last("chirpTimingCfg", 5)
    chirps_in_burst, _, _, bursts, period_ms, frames = commands.last("frameCfg", 6)
    if divider < 1:
        raise FlowradarError(f"{settings.name}: chirpComnCfg has the sample rate divider {divider:g}; the least is 1.")
    if settings.rx_mask > 7:
        raise FlowradarError(f"{settings.name} is for an xWRL6844, whose antennas and data layout are not known here.")
    rate_hz = 100e6 / divider
    settings.platform, settings.is_complex = "IWRL6432", False
    settings.profiles[0] = Profile(start_ghz * 1e9, skipped_samples / rate_hz, slope * 1e12, int(samples), rate_hz)
    is_bpm = mimo == 4 and tx_mask == 3
    masks = [3, 3] if is_bpm else [1 << tx for tx in bits_of(tx_mask)] or [0]
    settings.chirps = {index: ChirpEntry(0, mask) for index, mask in enumerate(masks)}
    settings.inverted_tx = {1: 2} if is_bpm else {}
    settings.details["mimo"] = "bpm" if is_bpm else "tdm"
    loops, odd = divmod(chirps_in_burst * bursts, len(masks))
    if odd:
        raise FlowradarError(f"{settings.name}: frameCfg's chirps do not divide among {len(masks)} transmitters.")
    settings.set_frame(0, len(masks) - 1, loops, frames, period_ms / 1e3)


def _read_antennas(commands: _Commands, settings: Settings) -> None:
    if "compRangeBiasAndRxChanPhase" in commands:
        settings.range_bias_m, *parts = commands.last("compRangeBiasAndRxChanPhase") or [0.0]
        settings.calibration = [complex(*pair) for pair in zip(parts[::2], parts[1::2], strict=False)]
    if "antGeometry0" in commands and "antGeometry1" in commands:
        pairs = zip(commands.last("antGeometry0"), commands.last("antGeometry1"), strict=False)
        settings.antennas = [(0 - x, 0 - y) for x, y in pairs]
    if "antPhaseRot" in commands:
        settings.antenna_signs = commands.last("antPhaseRot")
