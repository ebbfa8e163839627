from __future__ import annotations

import numpy as np

from flowradar.engine import Chunks, Context, Outputs, Spec, State
from flowradar_blocks.demodulation._bases import Demodulator

NEAR_PI = 0.85 * np.pi
MIN_FAST_STEPS = 3
MAX_RADIAL_SPREAD = 0.25
"""Of the radius. Noise alone has 0.52, and steps of any size."""


def unwrapped_phase(samples: np.ndarray) -> np.ndarray:
    """The angle of each sample, with whole turns added so that no step exceeds π."""
    phase = np.angle(samples)
    phase[1:] -= 2 * np.pi * np.cumsum(np.rint((phase[1:] - phase[:-1]) / (2 * np.pi)), axis=0)
    return phase


def is_too_fast(samples: np.ndarray, phase: np.ndarray) -> bool:
    """Whether any of these windows (window, time) is a clean circle with steps close to π, where unwrapping fails."""
    radii = np.abs(samples[(np.abs(np.diff(phase)) > NEAR_PI).sum(axis=1) >= MIN_FAST_STEPS])
    return bool(radii.size and (radii.std(axis=1) < MAX_RADIAL_SPREAD * radii.mean(axis=1)).any())


def _too_fast_warning(signal: Spec) -> str:
    limit = f" ({np.pi * signal.radar.mm_per_rad * signal.rate_hz:.3g} mm/s)" if signal.radar.mm_per_rad else ""
    return (
        f"The target at times moves by a quarter wavelength a sample{limit}, the most that {signal.rate_hz:.4g} "
        "samples a second can follow, so the phase may slip. Record at a higher frame rate."
    )


class Arctangent(Demodulator):
    """Demodulation: the angle of each sample, unwrapped. Warns when the frame rate is too low for that."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return unwrapped_phase(samples)

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        outputs, windows = super().process(state, inputs), inputs["signal"]
        whole = windows["state"] == State.ok
        if is_too_fast(windows["data"][whole, :, 0], outputs["out"]["data"][whole, :, 0]):  # type: ignore[call-overload]
            state.warn(_too_fast_warning(state.inputs["signal"]))
        return outputs
