from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from flowradar.engine import Axis, Block, Chunks, Column, Context, Outputs, Port, Radar, Spec, Specs, decode_chirps
from flowradar.errors import FlowradarError

_TAPERS: dict[str, Callable[[int], np.ndarray]] = {
    "hann": np.hanning,
    "hamming": np.hamming,
    "blackman": np.blackman,
    "none": np.ones,
}


def mean_of_loops(words: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """(frame, loop, slot, word) to (frame, slot, word), over the chirps that arrived whole.

    Summing raw integers before decoding and transforming does all later work once a frame, not once a chirp.
    """
    loops = words.shape[1]
    if loops == 1 and valid.all():
        return words[:, 0]
    total = words.sum(axis=1, dtype=np.int32 if words.dtype.kind in "iu" and words.itemsize <= 2 else None)
    for frame in np.flatnonzero(~valid.all(axis=(1, 2))):
        total[frame] = np.where(valid[frame, ..., None], words[frame], 0).sum(axis=0)
    mean = total.astype(np.complex64 if total.dtype.kind == "c" else np.float32)
    mean /= np.maximum(valid.sum(axis=1, dtype=np.float32), 1)[..., None]
    return mean


def range_profiles(chirps: np.ndarray, radar: Radar, taper: np.ndarray, size: int) -> np.ndarray:
    """Raw words (frame, slot, word) to calibrated profiles (frame, antenna, range)."""
    from scipy import fft

    samples = decode_chirps(chirps, radar)
    assert radar.chirp is not None
    if radar.chirp.bpm_slots:
        both, opposed = (samples[:, slot].copy() for slot in radar.chirp.bpm_slots)
        samples[:, radar.chirp.bpm_slots[0]] = (both + opposed) / 2
        samples[:, radar.chirp.bpm_slots[1]] = (both - opposed) / 2
    samples = samples.reshape(len(samples), radar.chirp.slots * radar.rx, radar.chirp.samples)
    if radar.chirp.is_complex:
        parts = samples.view(np.float32)
        parts *= np.repeat(taper, 2)
        profiles = fft.fft(samples, size, overwrite_x=True)
    else:
        # A real converter sits at mid-scale, which would swamp the near bins.
        profiles = fft.rfft((samples - samples.mean(axis=-1, keepdims=True)) * taper, size)[..., : size // 2]
    return calibrated(profiles, radar)


def one_receiver(words: np.ndarray, radar: Radar, rx: int) -> np.ndarray:
    """The raw words (..., word) of one receiver, in the same layout."""
    assert radar.chirp is not None
    if radar.chirp.layout.startswith("lanes"):
        return words[..., rx :: radar.rx]
    size = words.shape[-1] // radar.rx
    return words[..., rx * size : (rx + 1) * size]


def calibrated(profiles: np.ndarray, radar: Radar) -> np.ndarray:
    if not radar.calibration:
        return profiles
    return profiles * np.array([complex(*factor) for factor in radar.calibration], np.complex64)[:, None]


@dataclass
class _State:
    context: Context
    taper: np.ndarray


class RangeFft(Block):
    """Raw FMCW chirps to a complex range profile for each virtual antenna.

    The chirps of one antenna in a frame are averaged, BPM is decoded, and the radar's calibration is applied. A frame
    is lost only if an antenna has no whole chirp. An input that holds profiles already is only cropped and calibrated.
    """

    inputs: ClassVar[dict[str, Port]] = {"adc": Port("adc", "profiles")}
    outputs: ClassVar[dict[str, str]] = {"profiles": "profiles"}

    window: Literal["hann", "hamming", "blackman", "none"] = "hann"
    """The taper along a chirp."""
    fft_size: int | None = Field(None, ge=4, le=1 << 16)
    """Pad each chirp with zeros to this length. By default there is no padding."""
    max_range_m: float | None = Field(None, gt=0)
    """Drop the bins beyond this range."""
    antenna: int | None = Field(None, ge=0)
    """Keep only this virtual antenna, counted from 0, and save the work on the others."""

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["adc"]
        antennas, ranges = spec.axes if spec.kind == "profiles" else self._axes(spec)
        ranges = ranges.replace(start=ranges.start - spec.radar.range_bias_m)
        if self.max_range_m is not None:
            if (kept := int((ranges.values <= self.max_range_m).sum())) == 0:
                raise FlowradarError(f"max_range_m is nearer than the first bin, at {ranges.start:.2f} m")
            ranges = ranges.replace(size=kept)
        if len(spec.radar.calibration) not in (0, antennas.size):
            raise FlowradarError(f"{len(spec.radar.calibration)} calibration factors for {antennas.size} antennas")
        radar = spec.radar.replace(calibration=(), range_bias_m=0.0)
        if self.antenna is not None:
            if self.antenna >= antennas.size:
                raise FlowradarError(f"antenna is {self.antenna}, but the input has antennas 0 to {antennas.size - 1}")
            antennas, radar = antennas.replace(size=1), radar.replace(antennas=radar.antennas[self._kept])
        spec = spec.replace(radar=radar, columns={**spec.columns, "valid": Column(dtype="bool")})
        return {"profiles": spec.with_data("profiles", "complex64", (antennas, ranges))}

    @property
    def _kept(self) -> slice:
        return slice(None) if self.antenna is None else slice(self.antenna, self.antenna + 1)

    def _axes(self, spec: Spec) -> tuple[Axis, ...]:
        chirp = spec.radar.chirp
        assert chirp is not None
        if (size := self.fft_size or chirp.samples) < chirp.samples:
            raise FlowradarError(f"fft_size ({size}) is below the {chirp.samples} samples of a chirp")
        step_m, bins = chirp.range_resolution_m * chirp.samples / size, size if chirp.is_complex else size // 2
        return Axis(name="antenna", size=chirp.slots * spec.radar.rx), Axis(
            name="range", size=bins, step=step_m, unit="m"
        )

    def start(self, context: Context) -> _State:
        chirp = context.inputs["adc"].radar.chirp
        return _State(context, _TAPERS[self.window](chirp.samples if chirp else 1).astype(np.float32))

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        chunk, spec = inputs["adc"], state.context.inputs["adc"]
        bins = state.context.outputs["profiles"].axis("range").size
        if not len(chunk):
            return {}
        if spec.kind == "profiles":
            return {
                "profiles": {**chunk.columns, "data": calibrated(chunk["data"][..., :bins], spec.radar)[:, self._kept]}
            }
        words, valid, radar, kept = chunk["data"], chunk["valid"], spec.radar, self._kept
        if self.antenna is not None and radar.chirp and not radar.chirp.bpm_slots:
            slot, rx = divmod(self.antenna, radar.rx)
            words, valid = one_receiver(words[:, :, slot : slot + 1], radar, rx), valid[:, :, slot : slot + 1]
            chirp = radar.chirp.replace(tx_masks=radar.chirp.tx_masks[slot : slot + 1])
            radar, kept = radar.replace(rx=1, chirp=chirp, calibration=radar.calibration[kept]), slice(None)
        profiles = range_profiles(mean_of_loops(words, valid), radar, state.taper, self.fft_size or len(state.taper))
        is_whole = np.all(valid.any(axis=1), axis=1)
        return {"profiles": {**chunk.columns, "data": profiles[:, kept, :bins], "valid": is_whole}}
