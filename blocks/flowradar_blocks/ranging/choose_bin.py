from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from flowradar.engine import (
    Axis,
    Block,
    Chunks,
    Context,
    Outputs,
    Port,
    Row,
    Slider,
    Spec,
    Specs,
    State,
    Window,
    check_step,
    window_samples,
    window_spec,
)
from flowradar.errors import FlowradarError
from flowradar_blocks.estimation._peaks import vertex

MIN_BINS_FOR_FLOOR = 16
"""With fewer bins than this, a body may fill most of them, and their median is not the noise."""


def bin_power(samples: np.ndarray, moving: bool) -> np.ndarray:
    """The mean power of each bin of (time, bin); if `moving`, that of what changes: the complex variance."""
    parts = np.ascontiguousarray(samples - samples.mean(axis=0) if moving else samples).view(samples.real.dtype)
    return np.einsum("tb,tb->b", parts, parts).reshape(-1, 2).sum(axis=1).astype(float) / len(samples)


def peak_position(power: np.ndarray, peak: int) -> float:
    """In bins, by three-point Gaussian interpolation."""
    if not 0 < peak < len(power) - 1:
        return float(peak)
    return peak + min(max(float(vertex(*np.log(power[peak - 1 : peak + 2] + 1e-300))), -0.5), 0.5)


@dataclass(frozen=True)
class Search:
    slider: Slider
    axis: Axis
    bins: slice


class ChooseBin(Block):
    """One person's windows from the liveliest range bin of the first antenna, or the liveliest I/Q channel.

    The choice is blind, and is made anew for each window.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("profiles", "iq")}
    outputs: ClassVar[dict[str, str]] = {"out": "iq_window"}

    window_s: float = Field(12.8, gt=0)
    """The length of a window."""
    step_s: float = Field(1.0, gt=0)
    """The time from one window to the next."""
    min_range_m: float = 0.2
    """The nearest range to search. Nearer, the transmitter's leakage outshines a person."""
    max_range_m: float | None = None
    """The furthest range to search."""
    by: Literal["variance", "power"] = "variance"
    """What the bin has most of. Variance finds a person among furniture; power finds a still reflector."""
    min_snr_db: float = 3.0
    """A range bin that stands less far above the median bin is noise, and its window is `weak`."""

    def plan(self, inputs: Specs) -> Specs:
        signal = inputs["signal"]
        check_step(signal, self.step_s)
        self._bins(signal)
        samples, channel = window_samples(signal, self.window_s), Axis(name="channel", size=1)
        return {"out": window_spec(signal, "complex64", samples, channel, self.step_s)}

    def start(self, context: Context) -> Search:
        signal = context.inputs["signal"]
        return Search(Slider(signal, self.window_s, self.step_s), signal.axes[-1], self._bins(signal))

    def process(self, state: Search, inputs: Chunks) -> Outputs:
        chunk = inputs["signal"]
        data = chunk["data"][:, 0] if chunk["data"].ndim == 3 else chunk["data"]
        return {"out": [self._row(state, window) for window in state.slider.slide(chunk, data)]}

    def follow(self, samples: np.ndarray, power: np.ndarray, search: Search) -> tuple[np.ndarray, float]:
        """The target's samples, and the bin in which it is at the end, with a fraction."""
        best = search.bins.start + int(power[search.bins].argmax())
        return samples[:, best], peak_position(power, best)

    def _row(self, search: Search, window: Window) -> Row:
        if len(window.samples) < 2:
            return window.row(window.samples[:, :1], search.slider.size)
        power = bin_power(window.samples, self.by == "variance")
        echo, position = self.follow(window.samples, power, search)
        has_range = search.axis.unit == "m"
        floor = np.sort(power)[len(power) // 2] if has_range and len(power) >= MIN_BINS_FOR_FLOOR else 0.0
        is_found = power[search.bins].max() > floor * 10 ** (min(self.min_snr_db, 300) / 10)
        range_m = search.axis.start + search.axis.step * position if has_range and is_found else np.nan
        state = State.weak if window.state == State.ok and not is_found else window.state
        return window.row(echo[:, None], search.slider.size, range_m=range_m, state=state)

    def _bins(self, signal: Spec) -> slice:
        axis = signal.axes[-1]
        if axis.unit != "m":
            return slice(0, axis.size)
        ranges_m, furthest_m = axis.values, np.inf if self.max_range_m is None else self.max_range_m
        inside = np.flatnonzero((ranges_m >= self.min_range_m) & (ranges_m <= furthest_m))
        if not inside.size:
            raise FlowradarError(
                f"no range bin lies between min_range_m ({self.min_range_m:g}) and max_range_m ({furthest_m:g}): "
                f"the input has one every {axis.step:.3g} m from {ranges_m[0]:.3g} to {ranges_m[-1]:.3g} m"
            )
        return slice(int(inside[0]), int(inside[-1]) + 1)
