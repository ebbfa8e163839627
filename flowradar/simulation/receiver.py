"""From echoes to the converter's input: the antennas' signals, with the electronics' faults and noise."""

from __future__ import annotations

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.simulation.antennas import phasor, received, tones
from flowradar.simulation.radars import CwRadar, FmcwRadar
from flowradar.simulation.randomness import uniform_at
from flowradar.simulation.world import World

BLOCK_S = 10.0
BLOCK_SAMPLES = 2**19  # of all echoes together; a block's working arrays stay near the processor's cache
MAX_SAMPLES_PER_CHIRP = 2**24  # of all echoes together
LEAKAGE_RANGE_M = 0.03
MAINS_HARMONICS = ((1, 1.0), (2, 0.3), (3, 0.2))


class Receiver:
    """Makes frames in fixed blocks, each from its number alone. So how they are read cannot change them."""

    def __init__(self, world: World) -> None:
        self.world = world
        radar = self.radar = world.scene.radar
        if isinstance(radar, FmcwRadar):
            self.shape = (radar.chirps_per_frame, radar.receivers, radar.samples_per_chirp)
            self.chirp_times_s = np.arange(radar.chirps_per_frame) * (radar.ramp_s + radar.idle_s)
        else:
            self.shape, self.chirp_times_s = (1, radar.receivers, 1), np.zeros(1)
        work = (world.most_echoes + radar.receivers) * (self.shape[2] + 16)
        if work > MAX_SAMPLES_PER_CHIRP:
            raise FlowradarError(
                f"The scene has {world.most_echoes} echoes of {self.shape[2]} samples each, which is too much to "
                "simulate. Use fewer scatterers, walls or samples."
            )
        self.chirps_at_once = max(1, BLOCK_SAMPLES // work)
        self.block_frames = max(1, min(round(BLOCK_S * radar.frame_rate_hz), self.chirps_at_once // self.shape[0]))
        offsets_deg = np.array(radar.rx_phase_deg or np.zeros(radar.receivers))
        self.rx_gains = (radar.antennas()[2] * phasor(offsets_deg / 360)).astype(np.complex64)
        self.recalibration_keys = world.seed.keys("recalibration", 1 + radar.receivers)
        self.still = world.still_echoes()

    def block(self, number: int, weights: np.ndarray, beam_deg: float) -> np.ndarray:
        """One block (frame, chirp, rx, sample) in unit echoes, with `weights` (slot, tx) on the transmitters."""
        radar, (chirps, *chirp_shape) = self.radar, self.shape
        frame_times_s = (number * self.block_frames + np.arange(self.block_frames)) / radar.frame_rate_hz
        times_s = (frame_times_s[:, None] + self.chirp_times_s).ravel()
        signal = np.empty((times_s.size, *chirp_shape), np.complex64)
        for first in range(0, times_s.size, self.chirps_at_once):
            some = np.arange(first, min(first + self.chirps_at_once, times_s.size))
            signal[some] = received(
                self.world.moving_echoes(times_s[some]), radar, weights[some % len(weights)], beam_deg
            )
        by_slot = signal.reshape(-1, len(weights), *chirp_shape)
        by_slot += self._room(weights, beam_deg)
        signal = signal.reshape(self.block_frames, chirps, *chirp_shape)
        signal *= self._gains(frame_times_s)[:, None, :, None]
        self._add_faults(signal, number, frame_times_s)
        return signal

    def _room(self, weights: np.ndarray, beam_deg: float) -> np.ndarray:
        room = received(self.still, self.radar, weights, beam_deg)
        if isinstance(self.radar, FmcwRadar) and self.radar.leakage:
            coupling = phasor(self.world.seed.generator("leakage").uniform(size=(weights.shape[1], self.shape[1])))
            tone = tones(np.array(LEAKAGE_RANGE_M), self.radar)
            room += self.radar.leakage * (weights @ coupling)[:, :, None] * tone
        return room

    def _gains(self, times_s: np.ndarray) -> np.ndarray:
        """Each receiver's complex gain, (frame, rx)."""
        if self.radar.recalibration_s is None:
            return self.rx_gains[None]
        errors = 2 * uniform_at(self.recalibration_keys, np.floor(times_s / self.radar.recalibration_s)) - 1
        return self.rx_gains * phasor(self.radar.recalibration_deg / 360 * (errors[:, :1] + 0.1 * errors[:, 1:]))

    def _add_faults(self, signal: np.ndarray, number: int, times_s: np.ndarray) -> None:
        radar = self.radar
        noise = self.world.seed.branch("noise").generator(number).standard_normal((*signal.shape, 2), np.float32)
        signal += noise.view(np.complex64)[..., 0] * np.float32(10 ** (-radar.snr_db / 20) / np.sqrt(2))
        if radar.iq_gain_db or radar.iq_phase_deg:
            skew = np.radians(radar.iq_phase_deg)
            signal.imag = 10 ** (radar.iq_gain_db / 20) * (signal.imag * np.cos(skew) + signal.real * np.sin(skew))
        signal += np.complex64(complex(*radar.dc_offset))
        if isinstance(radar, CwRadar) and radar.mains_hum:
            # The grid's frequency strays by some hundredths of a hertz within a minute.
            turns = radar.mains_hz * times_s + 0.15 * np.sin(2 * np.pi * times_s / 47)
            hum = sum(size * np.sin(2 * np.pi * order * turns) for order, size in MAINS_HARMONICS)
            pickup = phasor(self.world.seed.generator("hum").uniform(size=radar.receivers))
            signal += (radar.mains_hum * np.outer(hum, pickup))[:, None, :, None]
