"""What TI's packets hold: the vital-signs labs' range profile and rates, or the out-of-box demo's heat map."""

from __future__ import annotations

import math
import struct
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowradar.engine import Axis, Radar, signal_spec
from flowradar.errors import FlowradarError
from flowradar.formats.serial.decoder import Decoder, Sample, rate_or_blank
from flowradar.formats.serial.ti_packets import Packet, PacketParser, packets_in
from flowradar.formats.source import Source

LAB_FRAME_RATE_HZ = 20.0
_LAB_OBJECTS, _LAB_STATISTICS_BYTES = 99, 128
_STATISTICS_14XX, _STATISTICS = 0, 6
# The lab comes set to look from 0.3 to 0.9 m; the steps are those of the profiles that come with the lab and the demo.
_LAB_FURTHEST_M, _LAB_STEP_M, _DEMO_STEP_M = 0.9, 0.0335, 0.0436
_LAB_PROFILES = (1, 2)
_LAB_14XX_RAD_PER_MM = 4 * math.pi / 3.9
_RANGE_PROFILE, _AZIMUTH_MAP, _FULL_MAP, _TRACKED_VITALS = 2, 4, 8, 1040


@dataclass(frozen=True)
class LabStatistics:
    phase_bin: int
    first_bin: int
    last_bin: int
    phase_rad: float
    heart_bpm: float
    breathing_bpm: float
    """Both rates are the lab's spectral estimates."""


def lab_statistics(packet: Packet) -> LabStatistics | None:
    item = packet.item(_STATISTICS_14XX, _STATISTICS)
    if packet.objects != _LAB_OBJECTS or not item or not item.length == len(item.payload) == _LAB_STATISTICS_BYTES:
        return None
    phase_bin, first, last, phase, heart, breathing = struct.unpack_from("<2xH8x2Hf8xf12xf", item.payload)
    scale = _LAB_14XX_RAD_PER_MM if item.type == _STATISTICS_14XX else 1
    return LabStatistics(phase_bin, first, last, phase * scale, heart, breathing)


def _complex(payload: bytes) -> np.ndarray:
    return np.frombuffer(payload, "<i2", len(payload) // 4 * 2).astype(np.float32).view(np.complex64)


def lab_profile(packet: Packet) -> np.ndarray:
    """The bins that came, from the first one on."""
    item = packet.item(*_LAB_PROFILES)
    return _complex(item.payload if item else b"")


def heat_map(packet: Packet) -> np.ndarray:
    """Bin by bin, and then antenna by antenna. The imaginary part is sent first."""
    item = packet.item(_AZIMUTH_MAP, _FULL_MAP)
    return np.complex64(1j) * _complex(item.payload if item and packet.is_whole else b"").conj()


def _fft_size(samples: int) -> int:
    return 1 << (samples - 1).bit_length()


def _usual(values: list[int]) -> int:
    return Counter(values).most_common(1)[0][0]


class TiDecoder(Decoder):
    format = "ti-serial"

    def __init__(self, first: bytes, source: Source) -> None:
        super().__init__(first, source)
        if not (packets := packets_in(first)):
            raise FlowradarError(f"{source.name} holds no packet of a TI demo.")
        self._parser, self._source, self._setup = PacketParser(), source, source.find_setup()
        self._subframe = source.described.part or 0
        self._decode: Callable[[Packet], Sample] = self._tracked_sample
        self.frame_rate_hz = self._setup.frame_rate_hz if self._setup else None
        self.rate_hint = "Better, name the .cfg that the board ran with --config, which also gives ranges."
        self.details |= {"sdk_version": packets[0].version, "platform": hex(packets[0].platform)}
        self.details |= {"packet_types": sorted({item.type for p in packets if p.is_whole for item in p.items})}
        packets = [packet for packet in packets if packet.subframe == self._subframe]
        if lab := [packet for packet in packets if lab_statistics(packet)]:
            self._expect_lab(lab)
        elif maps := [packet for packet in packets if heat_map(packet).size]:
            self._expect_heat_map(maps)
        elif _TRACKED_VITALS in self.details["packet_types"]:
            self.details["demo"] = "vital signs with people tracking"
            self._only_rates("this lab sends no phase (and is untried: no real dump has been read)")
        else:
            self.lacks = (
                f"{source.name} holds points and magnitudes from a TI demo, but no phase, which vital signs need. Turn "
                "on the range-azimuth heat map (guiMonitor's third switch from the end), or capture raw samples."
            )

    def _ranges(self, bins: int, first_bin: int, usual_step_m: float) -> Axis:
        described, chirp = self._source.described, self._setup and self._setup.chirp
        step_m = described.range_step_m or (
            chirp and chirp.range_resolution_m * chirp.samples / _fft_size(chirp.samples)
        )
        if not step_m:
            step_m = usual_step_m
            self.guesses.append(
                f"range bins of {100 * step_m:.2g} cm, as with TI's own settings. For true ranges, and motion in "
                "millimetres, name the board's .cfg with --config"
            )
        start_m = first_bin * step_m if described.range_start_m is None else described.range_start_m
        return Axis(name="range", size=bins, start=start_m, step=step_m, unit="m")

    def _radar(self, **fields: object) -> Radar:
        carrier_hz = self._source.described.carrier_hz or (self._setup.radar.carrier_hz if self._setup else None)
        return Radar(carrier_hz=carrier_hz).replace(**fields)

    def _expect_lab(self, packets: list[Packet]) -> None:
        self.details["demo"], self._decode = "vital signs lab", self._lab_sample
        if self.frame_rate_hz is None and not self._source.described.frame_rate_hz:
            self.frame_rate_hz = LAB_FRAME_RATE_HZ
            self.guesses.append("20 frames a second, which the lab's filters assume; --radar frame_rate_hz=N overrides")
        self._size = _usual([packet.size for packet in packets])
        packets = [packet for packet in packets if packet.size == self._size]
        self._first_bin = _usual([each.first_bin for each in map(lab_statistics, packets) if each])
        self._bins = _usual([len(lab_profile(packet)) for packet in packets])
        if packets[0].item(_STATISTICS_14XX):
            self.warnings.append("the xWR14xx's vital-signs lab is untried: no real dump has been read")
        if not any(packet.is_whole for packet in packets):
            self.warnings.append(f"each packet was cut to {self._size} bytes, which leaves {self._bins} range bins")
        profiles = np.concatenate([lab_profile(packet) for packet in packets])
        if (profiles.real == profiles.imag).all():
            self._bins, self._spec = 0, self._spec.replace(radar=self._radar())
            self.warnings.append(
                "the range profile is missing or has no phase (guiMonitor's clutter removal), so the board's own "
                "phase is used, which may jump when the board picks another bin"
            )
            return
        last_bin = _usual([each.last_bin for each in map(lab_statistics, packets) if each])
        has_usual_span = last_bin // 3 == self._first_bin > 0
        step_m = _LAB_FURTHEST_M / (last_bin + 0.5) if has_usual_span else _LAB_STEP_M
        ranges = self._ranges(self._bins, self._first_bin, step_m)
        self._spec = signal_spec("profiles", 1.0, self._radar(), "complex64", (Axis(name="antenna", size=1), ranges))

    def _lab_sample(self, packet: Packet) -> Sample:
        statistics, profile = lab_statistics(packet), lab_profile(packet)
        if statistics is None or packet.size != self._size or statistics.first_bin != self._first_bin:
            return Sample(packet.frame, None)
        rates = ((1, rate_or_blank(statistics.breathing_bpm), rate_or_blank(statistics.heart_bpm)),)
        if not self._bins:
            return Sample(
                packet.frame, np.array([statistics.phase_rad]) if abs(statistics.phase_rad) < 1e9 else None, rates
            )
        return Sample(packet.frame, profile[None] if len(profile) == self._bins else None, rates)

    def _expect_heat_map(self, packets: list[Packet]) -> None:
        self.details["demo"], self._decode = "out-of-box heat map", self._heat_map_sample
        cells = _usual([heat_map(packet).size for packet in packets])
        packets = [packet for packet in packets if heat_map(packet).size == cells]
        profile, is_full = packets[0].item(_RANGE_PROFILE), packets[0].item(_FULL_MAP) is not None
        if self._setup:
            chirp = self._setup.chirp
            bins = _fft_size(chirp.samples) // (1 if chirp.is_complex else 2)
        elif profile and profile.length >= 2:
            bins = profile.length // 2
        else:
            bins = max(1, cells // _likely_antennas(np.abs(heat_map(packets[0]))))
            self.guesses.append(f"{cells // bins} antennas, by the look of the heat map; --config names the .cfg")
        antennas, odd = divmod(cells, bins)
        if odd or not 1 <= antennas <= (self._setup.chirp.slots * self._setup.radar.rx if self._setup else 16):
            raise FlowradarError(
                f"{self._source.name} does not fit its configuration: a heat map has {cells} cells, which is not "
                f"{bins} bins for each antenna. Name the .cfg that the board ran with --config."
            )
        places = tuple((float(k), 0.0) for k in range(antennas))
        if is_full:
            self.warnings.append("the heat map of all antennas is untried: no real dump has been read")
            places = self._setup.radar.antennas if self._setup and len(self._setup.radar.antennas) == antennas else ()
        bias_m = self._setup.radar.range_bias_m if self._setup else 0.0
        # The demo has applied its calibration already.
        radar = self._radar(rx=antennas, antennas=places, range_bias_m=bias_m)
        ranges = self._ranges(bins, 0, _DEMO_STEP_M)
        self._spec = signal_spec("profiles", 1.0, radar, "complex64", (Axis(name="antenna", size=antennas), ranges))

    def _heat_map_sample(self, packet: Packet) -> Sample:
        cells, (antennas, bins) = heat_map(packet), self._spec.data.shape
        return Sample(packet.frame, cells.reshape(bins, antennas).T if cells.size == antennas * bins else None)

    def _tracked_sample(self, packet: Packet) -> Sample:
        rates = []
        for item in packet.items:
            if item.type == _TRACKED_VITALS and packet.is_whole and item.length >= 16:
                person, breath_deviation, heart, breathing = struct.unpack_from("<H2x3f", item.payload)
                if breath_deviation > 0:  # It reports even with nobody there.
                    rates.append((person + 1, rate_or_blank(breathing), rate_or_blank(heart)))
        return Sample(packet.frame, None, tuple(rates))

    def _samples(self, packets: list[Packet]) -> list[Sample]:
        return [self._decode(packet) for packet in packets if packet.subframe == self._subframe]

    def feed(self, data: bytes) -> list[Sample]:
        return self._samples(self._parser.feed(data))

    def flush(self) -> list[Sample]:
        return self._samples(self._parser.flush())


def _likely_antennas(magnitudes: np.ndarray) -> int:
    """Bins come in powers of two, and the antennas of one bin are more alike than neighbouring bins are."""
    if magnitudes.size % 3 == 0:
        return 12
    if magnitudes.size % 16:
        return 1
    steps = np.abs(np.diff(np.log(magnitudes.reshape(-1, 4).mean(axis=1) + 1)))
    return 8 if steps[1::2].mean() > 1.15 * steps[::2].mean() else 4
