"""Devices that send over a serial port alone: TI's demos, Seeed's and Hi-Link's modules, a microcontroller."""

from __future__ import annotations

import struct

import numpy as np

from flowradar.devices.emulation import messages
from flowradar.devices.emulation.board import DEMO, LAB
from flowradar.devices.emulation.emulator import Emulator
from flowradar.devices.emulation.faults import Mishaps
from flowradar.devices.emulation.lvds import cfg_for
from flowradar.devices.emulation.ti_emulators import TiEmulator
from flowradar.engine import Row, decode_chirps
from flowradar.errors import FlowradarError
from flowradar.simulation import SceneRecording

OPENING_S = 0.2
"""pyserial throws away what came before it had opened the port."""
RECHOOSE_FRAMES = 128


class SerialEmulator(Emulator):
    """A device that needs no commands. It begins once somebody listens."""

    takes: tuple[str, ...]
    """The kinds of signal that it can be made from."""
    has_signal = True

    def set_up(self, cfg_text: str | None) -> None:
        if (kind := self.player.source.spec.kind) not in self.takes:
            raise FlowradarError(f"this device is made from {' or '.join(self.takes)}, but the input holds {kind}")
        self.data_link, self._mishaps = self.new_link("data"), Mishaps(self.faults)
        self.address = f"serial:{self.data_link.name}"
        spec = self.player.source.spec
        if kind != "adc":
            known = {"frame_rate_hz": spec.frame_rate_hz, "carrier_hz": spec.radar.carrier_hz}
            if kind == "profiles" and (ranges := spec.axis("range")).unit == "m":
                known |= {"range_start_m": ranges.start, "range_step_m": ranges.step}
            self.radar_keys = {key: value for key, value in known.items() if value is not None and self.has_signal}
        self._gain: float | None = None
        self._phase_rad = 0.0
        self.power_on()

    def packets(self, data: np.ndarray) -> list[bytes]:
        raise NotImplementedError

    def power_on(self) -> None:
        self.count = 0
        """Frames since the power came on."""

    def serve(self) -> None:
        self.data_link.read()
        if self.data_link.is_connected and not self.is_running:
            self.start_sensor(OPENING_S)

    def send(self, frame: Row, is_lost: bool) -> None:
        self.count += 1
        packets = self.packets(frame["data"])
        if not is_lost:
            self.data_link.write(b"".join(self._mishaps.apply(packets)))

    def scaled(self, values: np.ndarray, peak: float) -> np.ndarray:
        """The gain is set once, by the first values that are not all zero."""
        if self._gain is None and values.any():
            self._gain = peak / float(np.abs(values).max())
        return values * (self._gain or 1.0)

    def phase_of(self, value: complex) -> float:
        """A phase as it is, or the unwrapped angle of a complex value."""
        if not np.iscomplexobj(value):
            return float(value.real)
        self._phase_rad += float(np.angle(value * np.exp(-1j * self._phase_rad)))
        return self._phase_rad

    def rates(self) -> messages.Rates:
        """The emulator estimates nothing: it reports the steady rates that a scene states for its first person."""
        source = self.player.source
        person = source.scene.people[0] if isinstance(source, SceneRecording) and source.scene.people else None
        breathing, heart = (getattr(person, name, 0) for name in ("breathing_bpm", "heart_bpm"))
        return breathing if isinstance(breathing, int | float) else 0, heart if isinstance(heart, int | float) else 0

    def is_on_the(self, seconds: float) -> bool:
        return self.count % max(1, round(seconds * self.player.frame_rate_hz)) == 0


class IqText(SerialEmulator):
    """A microcontroller that prints a line for each sample: milliseconds, I and Q, as a 24-bit converter counts."""

    takes = ("iq",)

    def packets(self, data: np.ndarray) -> list[bytes]:
        sample = complex(self.scaled(data[:1], 2**18)[0]) + 2**23 * (1 + 1j)
        time_ms = 1e3 * (self.count - 1) / self.player.frame_rate_hz
        boot = b"7,2\r\nets Jul 29 2019 12:21:46\r\nrst:0x1 (POWERON_RESET)\r\ntime_ms,I,Q\r\n" * (self.count == 1)
        return [boot + f"{time_ms:.10g},{sample.real:.0f},{sample.imag:.0f}\r\n".encode()]


class Mr60bha2(SerialEmulator):
    """Hi-Link's LD6002 speaks the same."""

    takes = ("phase", "iq")

    def power_on(self) -> None:
        super().power_on()
        self._messages = 0

    def packets(self, data: np.ndarray) -> list[bytes]:
        parts = [(0x0A13, struct.pack("<3f", self.phase_of(data[0]), 0, 0))]
        if self.is_on_the(1):
            breathing, heart = self.rates()
            parts += [(0x0A14, struct.pack("<f", breathing)), (0x0A15, struct.pack("<f", heart))]
            parts += [(0x0F09, struct.pack("<H", 1))]
        packets = [messages.tiny_frame(self._messages + k, *part) for k, part in enumerate(parts)]
        self._messages += len(packets)
        return packets + [b"stray debug text\r\n"] * self.is_on_the(3)


class Mr60bha1(SerialEmulator):
    """With the current firmware: each second, its rates and five samples of each wave."""

    has_signal = False
    takes = ("phase", "iq")

    def power_on(self) -> None:
        super().power_on()
        self._wave: list[int] = []
        self._mean_rad: float | None = None

    def packets(self, data: np.ndarray) -> list[bytes]:
        phase_rad = self.phase_of(data[0])
        if self.is_on_the(0.2):
            self._mean_rad = phase_rad if self._mean_rad is None else 0.98 * self._mean_rad + 0.02 * phase_rad
            self._wave.append(int(np.clip(128 - 6 * (phase_rad - self._mean_rad), 0, 255)))
        if len(self._wave) < 5:
            return []
        wave, self._wave, (breathing, heart) = bytes(self._wave), [], self.rates()
        parts = [(0x81, 5, wave), (0x85, 5, b"\x80" * 5), (0x81, 2, bytes([round(breathing)]))]
        return [messages.mr60bha1_message(*part) for part in (*parts, (0x85, 2, bytes([round(heart)])))]


class TiDemo(TiEmulator, SerialEmulator):
    """From raw samples it is a board with both its ports; from range profiles, one that is running already."""

    takes = ("adc", "profiles")
    commands = DEMO

    def set_up(self, cfg_text: str | None) -> None:
        self._has_board = False
        SerialEmulator.set_up(self, cfg_text)
        if self.player.source.spec.kind == "adc":
            self.add_board(cfg_text or self.own_cfg(cfg_for(self.player.source.spec)), self.commands)
            self._has_board = True
            self.address += f"?command_port={self.command_link.name}"

    def own_cfg(self, raw_cfg: str) -> str:
        return raw_cfg.replace("lvdsStreamCfg -1 0 1 0", "guiMonitor -1 0 0 0 1 0 0")

    def serve(self) -> None:
        if self._has_board:
            TiEmulator.serve(self)
        if self._has_board and self.command_link.is_connected:
            self.data_link.read()
        else:
            SerialEmulator.serve(self)

    def power_on(self) -> None:
        SerialEmulator.power_on(self)
        if self._has_board:
            TiEmulator.power_on(self)

    def profiles(self, data: np.ndarray) -> tuple[np.ndarray, int, float]:
        """(antenna, range), the number of the first bin, and the metres from one to the next."""
        spec = self.player.source.spec
        if spec.kind == "profiles":
            axis = spec.axis("range")
            return data, max(0, round(axis.start / axis.step)), axis.step
        samples = decode_chirps(data, spec.radar).mean(axis=0)
        count = samples.shape[-1]
        size = 1 << (count - 1).bit_length()
        assert spec.radar.chirp is not None
        spectra = np.fft.fft(samples.reshape(-1, count) * np.hanning(count), size)
        return spectra, 0, spec.radar.chirp.range_resolution_m * count / size


class HeatMap(TiDemo):
    def packets(self, data: np.ndarray) -> list[bytes]:
        platform = 0xA1843 if (self.player.source.spec.radar.carrier_hz or 0) > 70e9 else 0xA6843
        return [messages.heat_map_packet(self.count, self.scaled(self.profiles(data)[0], 8000), platform)]


class VitalSignsLab(TiDemo):
    commands = LAB
    _span_m, _antenna, _phase_bin = (0.0, np.inf), 0, 0

    def own_cfg(self, raw_cfg: str) -> str:
        return raw_cfg.replace("lvdsStreamCfg -1 0 1 0", "vitalSignsCfg 0.3 2.0 256 512 1 0.1 0.05 100000 300000")

    def configure(self, lines: list[str]) -> None:
        super().configure(lines)
        for name, *fields in map(str.split, lines):
            if name == "vitalSignsCfg":
                self._span_m, self._antenna = (float(fields[0]), float(fields[1])), int(float(fields[4])) - 1

    def packets(self, data: np.ndarray) -> list[bytes]:
        profiles, first_bin, step_m = self.profiles(data)
        first, last = (int(min(metres / step_m, profiles.shape[1] - 1)) for metres in self._span_m)
        profile = self.scaled(profiles[self._antenna % len(profiles), first : last + 1], 8000)
        if self.count % RECHOOSE_FRAMES == 1 or self._phase_bin >= len(profile):
            self._phase_bin = int(np.abs(profile).argmax())
        phase_rad, first = self.phase_of(profile[self._phase_bin]), first_bin + first
        return [messages.lab_packet(self.count, profile, first, first + self._phase_bin, phase_rad, self.rates())]
