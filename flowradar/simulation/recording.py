"""A scene as an input like any other: frames on demand, from a radar that obeys steering commands."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowradar.engine import (
    Axis,
    Chirp,
    Chunk,
    Column,
    InputOptions,
    Radar,
    Recording,
    Row,
    Spec,
    adc_spec,
    signal_spec,
)
from flowradar.errors import FlowradarError
from flowradar.simulation.antennas import stepped
from flowradar.simulation.radars import CwRadar, FmcwRadar
from flowradar.simulation.receiver import Receiver
from flowradar.simulation.scene import Scene, SceneSource, load_scene
from flowradar.simulation.world import World


def open_scene(source: SceneSource, options: InputOptions | None = None) -> SceneRecording:
    """Open a scene file, `scene:NAME`, a mapping or a `Scene`."""
    if options and (options.config or options.radar):
        raise FlowradarError("A scene describes its own radar. Change it in the scene file, not by an option.")
    changes = {"radar": {"board": options.board.lower()}} if options and options.board else {}
    return SceneRecording(load_scene(source, **changes))


class SceneRecording(Recording):
    frames: int

    def __init__(self, scene: Scene) -> None:
        radar = scene.radar
        super().__init__("scene", _fmcw_spec(radar) if isinstance(radar, FmcwRadar) else _cw_spec(radar), scene.frames)
        self.scene = scene
        self.details = {"scene": scene.model_dump(mode="json", exclude_defaults=True) | {"seed": scene.seed}}
        self.details["scene"]["radar"] = {"kind": radar.kind, **self.details["scene"].get("radar", {})}
        self.world = World(scene)
        self._receiver = Receiver(self.world)
        self._weights = radar.unsteered_weights() if isinstance(radar, FmcwRadar) else np.ones((1, 1), np.complex64)
        self._beam_deg = 0.0
        self._block: tuple[int, np.ndarray] | None = None
        self._coupling_state: np.ndarray | None = None

    def truth(self) -> dict[str, Any]:
        return self.world.truth()

    def displacement_mm(self, person: int, times_s: np.ndarray) -> np.ndarray:
        """The true movement of the chest of `scene.people[person]` by breath and heart, outwards."""
        return self.world.bodies[person].chest_mm(np.asarray(times_s, float))

    def reflector_mm(self, reflector: int, times_s: np.ndarray) -> np.ndarray:
        """The true movement of `scene.reflectors[reflector]`, towards the radar."""
        return self.world.reflectors[reflector].displacement_mm(np.asarray(times_s, float))

    def steer(self, command: Row) -> None:
        radar, weights, beam_deg = self.scene.radar, self._weights, self._beam_deg
        if not radar.steerable:
            return
        name = "tx_weights" if isinstance(radar, FmcwRadar) else "beam_deg"
        if name not in command:
            return
        wanted, shape = np.asarray(command[name]), self.spec.columns[name].shape
        if wanted.shape != shape or not np.isfinite(wanted).all():
            raise FlowradarError(f"The scene's radar needs a finite {name} of shape {shape}, but got {wanted}.")
        if isinstance(radar, FmcwRadar):
            weights = stepped(wanted, radar.phase_shifter_bits)
        else:
            beam_deg = float(np.clip(wanted, -90, 90))
        if beam_deg != self._beam_deg or not np.array_equal(weights, self._weights):
            self._weights, self._beam_deg, self._block = weights, beam_deg, None

    def read(self, max_frames: int) -> Chunk | None:
        start, stop = self.position, min(self.position + min(max_frames, self.frames_per_read), self.frames)
        if start >= self.frames:
            return None
        data, count = self._digitise(self._analogue(start, stop)), stop - start
        valid = np.ones((count, *self.spec.columns["valid"].shape), bool)
        times_s = np.arange(start, stop) / self.spec.frame_rate_hz
        for first_s, last_s in self.scene.radar.dropouts_s:
            lost = slice(*np.searchsorted(times_s, (first_s, last_s)))
            valid[lost], data[lost] = False, 0
        steering = {"tx_weights": np.repeat(self._weights[None], count, 0), "beam_deg": np.full(count, self._beam_deg)}
        applied = {name: values for name, values in steering.items() if name in self.spec.columns}
        return self.advance({"data": data, "valid": valid, **applied})

    def _analogue(self, start: int, stop: int) -> np.ndarray:
        size = self._receiver.block_frames
        signal = np.empty((stop - start, *self._receiver.shape), np.complex64)
        for number in range(start // size, -(-stop // size)):
            if self._block is None or self._block[0] != number:
                self._block = number, self._receiver.block(number, self._weights, self._beam_deg)
            first, last = max(start, number * size), min(stop, (number + 1) * size)
            signal[first - start : last - start] = self._block[1][first - number * size : last - number * size]
        radar = self.scene.radar
        if isinstance(radar, CwRadar) and radar.ac_coupling_hz and len(signal):
            from scipy.signal import lfilter

            kept = np.exp(-2 * np.pi * radar.ac_coupling_hz / radar.frame_rate_hz)
            # The capacitor has charged to the first sample, as if the radar had long been on.
            state = -kept * signal[:1].astype(complex) if self._coupling_state is None else self._coupling_state
            signal[:], self._coupling_state = lfilter([kept, -kept], [1, -kept], signal, axis=0, zi=state)
        return signal

    def _digitise(self, signal: np.ndarray) -> np.ndarray:
        radar = self.scene.radar
        full_scale = 2 ** (radar.adc_bits - 1)
        words = signal.view(np.float32)
        words *= np.float32(full_scale * 10 ** (radar.echo_dbfs / 20))
        np.clip(np.rint(words, out=words), -full_scale, full_scale - 1, out=words)
        shape = (len(signal), *self.spec.data.shape)
        return words.astype(np.int16).reshape(shape) if isinstance(radar, FmcwRadar) else signal.reshape(shape)


def _pairs(values: np.ndarray) -> tuple[tuple[float, float], ...]:
    return tuple((float(first), float(second)) for first, second in values)


def _described(radar: FmcwRadar | CwRadar, senders: tuple[int, ...], **more: Any) -> Radar:
    tx, rx, _ = radar.antennas()
    return Radar(
        carrier_hz=radar.carrier_hz,
        rx=radar.receivers,
        tx_positions=_pairs(tx),
        rx_positions=_pairs(rx),
        antennas=_pairs((tx[list(senders), None] + rx).reshape(-1, 2)),
        full_scale=2 ** (radar.adc_bits - 1),
        beam_width_deg=radar.beamwidth_deg,
        **more,
    )


def _fmcw_spec(radar: FmcwRadar) -> Spec:
    weights = radar.unsteered_weights()
    chirp = Chirp(
        start_frequency_hz=radar.start_frequency_hz,
        slope_hz_per_s=radar.slope_hz_per_s,
        sample_rate_hz=radar.sample_rate_hz,
        samples=radar.samples_per_chirp,
        adc_start_s=radar.adc_start_s,
        loops=radar.loops,
        tx_masks=tuple(int(mask) for mask in (weights != 0) @ 2 ** np.arange(weights.shape[1])),
        bpm_slots=(0, 1) if radar.bpm else None,
        layout="iqiq",
    )
    factors = np.tile(radar.antennas()[2] * radar.stated_correction(), chirp.slots)
    described = _described(
        radar,
        radar.transmitters,
        chirp=chirp,
        board=radar.board,
        calibration=_pairs(np.c_[factors.real, factors.imag]) if (factors != 1).any() else (),
        range_bias_m=radar.range_bias_m if radar.calibrated else 0.0,
        phase_step_deg=360 / 2**radar.phase_shifter_bits,
    )
    spec = adc_spec(radar.frame_rate_hz, described)
    steering = {"tx_weights": Column(dtype="complex64", shape=weights.shape)} if radar.steerable else {}
    return spec.replace(columns=spec.columns | steering)


def _cw_spec(radar: CwRadar) -> Spec:
    channels = Axis(name="channel", size=radar.receivers)
    spec = signal_spec("iq", radar.frame_rate_hz, _described(radar, (0,)), "complex64", (channels,))
    return spec.replace(columns=spec.columns | ({"beam_deg": Column(unit="deg")} if radar.steerable else {}))
