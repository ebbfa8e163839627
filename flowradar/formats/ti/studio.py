"""The files that mmWave Studio and the capture card's own program leave beside a capture."""

from __future__ import annotations

import re
from pathlib import PureWindowsPath
from typing import Any
from xml.etree import ElementTree

from flowradar.errors import FlowradarError
from flowradar.formats.ti.settings import ChirpEntry, Profile, Settings, Subframe, bits_of

# The chip counts frequency in steps of its synthesiser's reference over 2^26, and slope in 900 such steps a µs.
_STEP_77_HZ, _STEP_60_HZ = 3.6e9 / 2**26, 2.7e9 / 2**26
_API_CALL = re.compile(r"API:(\w+),([^\n]*)")
_TEST_SOURCE = "the chip's test source was on: the targets in this capture are simulated"


def parse_mmwave_json(content: Any, name: str) -> Settings:
    devices = content["mmWaveDevices"]
    if len(devices) > 1:
        raise FlowradarError(f"{name} describes a cascade of {len(devices)} chips, whose captures cannot be read.")
    rf, capture = devices[0]["rfConfig"], devices[0].get("rawDataCaptureConfig", {})
    settings = Settings("ti-studio-json", name, rx_mask=_mask(rf["rlChanCfg_t"]["rxChannelEn"]))
    settings.set_adc(rf["rlAdcOutCfg_t"]["fmt"]["b2AdcBits"], rf["rlAdcOutCfg_t"]["fmt"]["b2AdcOutFmt"])
    for p in (entry["rlProfileCfg_t"] for entry in rf["rlProfiles"]):
        settings.profiles[p["profileId"]] = Profile(
            p["startFreqConst_GHz"] * 1e9,
            p["adcStartTimeConst_usec"] / 1e6,
            p["freqSlopeConst_MHz_usec"] * 1e12,
            int(p["numAdcSamples"]),
            p["digOutSampleRate"] * 1e3,
            _mask(p.get("txPhaseShifter", 0)),
            (p["idleTimeConst_usec"] + p["rampEndTime_usec"]) / 1e6,
        )
    for c in (entry["rlChirpCfg_t"] for entry in rf["rlChirps"]):
        extra = c.get("startFreqVar_MHz", 0) * 1e6, c.get("freqSlopeVar_KHz_usec", 0) * 1e9
        settings.add_chirps(
            c["chirpStartIdx"], c["chirpEndIdx"], ChirpEntry(c["profileId"], _mask(c["txEnable"]), *extra)
        )
    for b in (entry["rlBpmChirpCfg_t"] for entry in rf.get("rlBpmChirps", [])):
        inverted = sum((_mask(b["constBpmVal"]) >> 2 * tx + 1 & 1) << tx for tx in range(3))
        settings.inverted_tx.update(dict.fromkeys(settings.indices(b["chirpStartIdx"], b["chirpEndIdx"]), inverted))
    if "advanced" in str(rf.get("waveformType")).lower():
        _read_subframes(rf["rlAdvFrameCfg_t"]["frameSeq"], settings)
    else:
        f = rf["rlFrameCfg_t"]
        period_s = f["framePeriodicity_msec"] / 1e3
        settings.set_frame(f["chirpStartIdx"], f["chirpEndIdx"], f["numLoops"], f["numFrames"], period_s)
    if data_format := capture.get("rlDevDataFmtCfg_t"):
        settings.q_first, settings.rx_interleaved = data_format["iqSwapSel"] == 1, data_format["chInterleave"] == 0
    if lanes := capture.get("rlDevLaneEnable_t"):
        settings.lanes = _mask(lanes["laneEn"]).bit_count()
    return settings


def _read_subframes(sequence: Any, settings: Settings) -> None:
    settings.frames = int(sequence["numFrames"])
    for s in (entry["rlSubFrameCfg_t"] for entry in sequence["subFrameCfg"][: sequence["numOfSubFrames"]]):
        if s["chirpStartIdxOffset"] and s["numOfBurst"] > 1:
            raise FlowradarError(f"{settings.name}: bursts with chirps of their own are read from a .cfg only.")
        chirps = settings.indices(s["chirpStartIdx"], s["chirpStartIdx"] + s["numOfChirps"] - 1)
        loops = int(s["numLoops"]) * int(s["numOfBurst"]) * int(s["numOfBurstLoops"])
        forced = s["forceProfileIdx"] if sequence["forceProfile"] else None
        settings.subframes.append(Subframe(chirps, loops, s["subFramePeriodicity_msec"] / 1e3, forced))
    settings.warnings.append(
        f"{settings.name}: subframes in mmWave Studio's JSON are untried: no real file has been read"
    )


def _mask(value: Any) -> int:
    return int(value, 0) if isinstance(value, str) else int(value)


def parse_xml(text: str, name: str) -> Settings:
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise FlowradarError(f"{name} declares a document type, which mmWave Studio's files never do.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise FlowradarError(f"{name} is not whole XML: {error}.") from None

    def number(section: str, key: str) -> float:
        element = root.find(f"apiname_{section}_cfg/param[@name='{key}']")
        if element is None:
            raise KeyError(key)
        return float(element.get("value", "").replace(",", "."))

    def mask(section: str, key: str, numbers: range) -> int:
        present = [root.find(f"apiname_{section}_cfg/param[@name='{key.format(n)}']") is not None for n in numbers]
        return sum(bool(present[bit] and number(section, key.format(n))) << bit for bit, n in enumerate(numbers))

    settings = Settings("ti-studio-xml", name, rx_mask=mask("channel", "rx{}En", range(4)))
    settings.set_adc(number("adc", "bitsVal"), number("adc", "formatVal"))
    settings.q_first, settings.lanes = (
        number("adc", "IQSwap") == 1,
        mask("lvdslane", "lane{}En", range(1, 5)).bit_count(),
    )
    keys = ("startFreqConst", "adcStartTimeConst", "freqSlopeConst", "numAdcSamples", "digOutSampleRate")
    start, adc_start, slope, samples, rate = (number("profile", key) for key in keys)
    settings.profiles[0] = Profile(start * 1e9, adc_start / 1e6, slope * 1e12, int(samples), rate * 1e3)
    first, last, loops, frames = (
        number("frame", k) for k in ("fchirpStartIdx", "fchirpEndIdx", "loopCount", "frameCount")
    )
    settings.set_frame(first, last, loops, frames, number("frame", "periodicity") / 1e3)
    chirps, enabled = settings.subframes[0].chirps, bits_of(mask("channel", "tx{}En", range(3))) or [0]
    if number("chirp", "chirpStartIdx") <= first and last <= number("chirp", "chirpEndIdx"):
        settings.add_chirps(first, last, ChirpEntry(0, mask("chirp", "tx{}Enable", range(1, 4))))
    else:
        settings.chirps = {index: ChirpEntry(0, 1 << enabled[k % len(enabled)]) for k, index in enumerate(chirps)}
        settings.guesses.append(
            f"the transmitters take turns in rising order: {name} keeps only one chirp. The .mmwave.json keeps all"
        )
    return settings


def parse_log(text: str, name: str, board: str | None) -> Settings:
    """The settings in force at the end of a session's log."""
    settings = Settings("ti-studio-log", name)
    calls: dict[str, list[list[str]]] = {}
    for call, fields in _API_CALL.findall(text):
        calls.setdefault(call, []).append(fields.split(","))

    def last(call: str, count: int) -> list[int]:
        return [int(field) for field in calls[call][-1][:count]]

    _, settings.rx_mask = last("ChannelConfig", 2)
    settings.set_adc(*last("AdcOutConfig", 2))
    if "DataFmtConfig" in calls:
        *_, swap, interleave = last("DataFmtConfig", 5)
        settings.q_first, settings.rx_interleaved = swap == 1, interleave == 0
    if "LaneConfig" in calls:
        settings.lanes = last("LaneConfig", 1)[0].bit_count()
    step_hz = _frequency_step_hz(last("ProfileConfig", 8), settings, board)
    for f in ([int(field) for field in fields[:11]] for fields in calls["ProfileConfig"]):
        sweep = f[1] * step_hz, f[3] / 1e8, f[7] * step_hz * 900e6, f[9], f[10] * 1e3
        settings.profiles[f[0]] = Profile(*sweep, f[6], (f[2] + f[4]) / 1e8)
    for f in ([int(field) for field in fields[:8]] for fields in calls["ChirpConfig"]):
        settings.add_chirps(f[0], f[1], ChirpEntry(f[2], f[7], f[3] * step_hz, f[4] * step_hz * 900e6))
    first, final, frames, loops, period = last("FrameConfig", 5)
    settings.set_frame(first, final, loops, frames, period * 5e-9)
    if "AdvancedFrameConfig" in calls and last("AdvancedFrameConfig", 1)[0] > 1:
        raise FlowradarError(f"{name} logs subframes, which cannot be read from a log. Use the .mmwave.json or a .cfg.")
    settings.details["test_source"] = "EnableTestSource" in calls and last("EnableTestSource", 1) == [1]
    if settings.details["test_source"]:
        settings.warnings.append(_TEST_SOURCE)
    return settings


def _frequency_step_hz(profile: list[int], settings: Settings, board: str | None) -> float:
    """A log does not name its chip reliably, and 60 GHz in one family's steps is 80 GHz in the other's."""
    start_hz, sweep_hz = profile[1] * _STEP_77_HZ, profile[7] * _STEP_77_HZ * 900e6 * profile[4] / 1e8
    if start_hz < 79.99e9:
        return _STEP_77_HZ
    if start_hz + sweep_hz > 81.05e9:
        return _STEP_60_HZ
    if board:
        return _STEP_77_HZ if re.search("boost|1[2468]43|1642|2243", board.lower()) else _STEP_60_HZ
    settings.guesses.append(f"a 60 GHz chip: the log also fits {start_hz / 1e9:.2f} GHz, which --board boost picks")
    return _STEP_60_HZ


def parse_capture_log(text: str) -> dict[str, Any]:
    """The counts in a _Raw_LogFile.csv."""
    patterns = {
        "lanes": r"LVDS lane mode : (\d)",
        "packets": r"received packets - (\d{1,15})",
        "zero_filled_packets": r"zero filled packets - (\d{1,15})",
    }
    return {key: int(match[1]) for key, pattern in patterns.items() if (match := re.search(pattern, text))}


def parse_card_json(content: Any) -> dict[str, Any]:
    """What a .setup.json, or the JSON of the capture card's program, says."""
    card = content["DCA1000Config"]
    files = content.get("capturedFiles", {}).get("files") or [{}]
    facts = {
        "device": content.get("mmWaveDevice"),
        "config_used": PureWindowsPath(content.get("configUsed", "")).name or None,
        "raw_file": files[0].get("rawFileName"),
        "packet_sequence_enable": card.get("packetSequenceEnable"),
        "lanes": {1: 4, 2: 2}.get(card.get("lvdsMode")),
        "reorder": card.get("dataFormatConfig", {}).get("reorderEnable"),
        "packet_delay_us": card.get("packetDelay_us"),
    }
    return {key: value for key, value in facts.items() if value is not None}
