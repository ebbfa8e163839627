"""The frames that an emulator plays: a recording as it is, or a scene as the configured radar would see it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from flowradar.engine import Recording, Row
from flowradar.errors import FlowradarError
from flowradar.formats.setup import Setup
from flowradar.simulation import SceneRecording, load_scene
from flowradar.simulation.radars import CwRadar, FmcwRadar

READ_S = 0.25


class Player:
    def __init__(self, open_source: Callable[[], Recording], loops: bool) -> None:
        self._open, self._loops = open_source, loops
        self.source = open_source()
        self.time_s = 0.0
        """How much has been played or passed over, in all."""
        self._rows: Iterator[Row] = iter(())
        self._unread = 0

    @property
    def frame_rate_hz(self) -> float:
        return self.source.spec.frame_rate_hz

    def next_frame(self) -> Row | None:
        """None after the last."""
        if not self._unread:
            frames = max(1, round(READ_S * self.frame_rate_hz))
            if (chunk := self.source.read(frames)) is None and self._loops:
                self.rewind()
                chunk = self.source.read(frames)
            if chunk is None:
                return None
            self._rows, self._unread = chunk.rows(), len(chunk)
        self._unread, self.time_s = self._unread - 1, self.time_s + 1 / self.frame_rate_hz
        return next(self._rows)

    def pass_over(self, seconds: float) -> None:
        for _ in range(round(seconds * self.frame_rate_hz)):
            self.next_frame()

    def rewind(self) -> None:
        self.source.close()
        self.source, self._unread = self._open(), 0

    def see_with_cw_radar(self, carrier_hz: float, frame_rate_hz: float, keeps_own: bool) -> None:
        """For a scene. A module has already picked the person's range, so the furniture is left out."""
        source = self.source
        if isinstance(source, SceneRecording) and not (keeps_own and isinstance(source.scene.radar, CwRadar)):
            radar = CwRadar.model_validate({"kind": "cw", "carrier_hz": carrier_hz, "frame_rate_hz": frame_rate_hz})
            scene = source.scene.replace(radar=radar, furniture=0)
            self._open = lambda: SceneRecording(scene)
            self.rewind()

    def tune(self, setup: Setup, tx_weights: np.ndarray | None = None) -> None:
        """Become the radar of a configuration, or refuse it. `tx_weights` has a row for each of its slots."""
        source, chirp = self.source, setup.chirp
        if isinstance(source, SceneRecording) and isinstance(source.scene.radar, FmcwRadar):
            self._tune_scene(source, source.scene.radar, setup, tx_weights)
            return
        has = source.spec.radar.chirp
        if has is None:
            return
        sizes = [(r.rx, c.samples, c.slots, c.loops) for r, c in ((source.spec.radar, has), (setup.radar, chirp))]
        if sizes[0] != sizes[1] or has.is_complex != chirp.is_complex:
            raise FlowradarError(f"the recording has (receivers, samples, slots, loops) {sizes[0]}, not {sizes[1]}")
        if abs(setup.frame_rate_hz / self.frame_rate_hz - 1) > 1e-3:
            raise FlowradarError(
                f"the recording has {self.frame_rate_hz:g} frames a second, not {setup.frame_rate_hz:g}"
            )

    def _tune_scene(self, source: SceneRecording, own: FmcwRadar, setup: Setup, tx_weights: np.ndarray | None) -> None:
        chirp, radar = setup.chirp, setup.radar
        if not chirp.is_complex:
            raise FlowradarError("a scene has complex samples")
        senders = [mask.bit_length() - 1 for mask in chirp.tx_masks]
        if chirp.bpm_slots:
            senders[0] = (chirp.tx_masks[0] & -chirp.tx_masks[0]).bit_length() - 1
        changes = {key: getattr(chirp, key) for key in ("start_frequency_hz", "slope_hz_per_s", "sample_rate_hz")}
        changes |= {"samples_per_chirp": chirp.samples, "adc_start_s": chirp.adc_start_s, "loops": chirp.loops}
        changes |= {"frame_rate_hz": setup.frame_rate_hz, "receivers": radar.rx, "adc_bits": setup.adc_bits}
        changes |= {
            "board": radar.board,
            "transmitters": senders,
            "bpm": bool(chirp.bpm_slots),
        }
        room_s = 1 / (setup.frame_rate_hz * chirp.loops * chirp.slots) - chirp.adc_start_s
        changes["idle_s"] = min(own.idle_s, max(0, room_s - chirp.samples / chirp.sample_rate_hz))
        scene = load_scene(source.scene, radar={**changes, "steerable": tx_weights is not None})
        time_s = (source.position - self._unread) / self.frame_rate_hz

        def open_tuned() -> Recording:
            tuned = SceneRecording(scene)
            if tx_weights is not None:
                tuned.steer({"tx_weights": tx_weights[:, : len(radar.tx_positions)]})
            return tuned

        self._open = open_tuned
        self.rewind()
        self.source.position = round(time_s * self.frame_rate_hz)
