"""What the monopulse blocks share: the spectrum of two receivers, and the angle of a phase difference."""

from __future__ import annotations

import numpy as np

from flowradar.engine import Column, Spec
from flowradar.errors import FlowradarError

BREATHING_BAND_HZ = (0.1, 2.0)
"""Where the echo of a breathing chest lies: its rate, and the harmonics that a long arc makes."""


def check_two_receivers(signal: Spec) -> None:
    if (count := signal.axes[-1].size) != 2:
        raise FlowradarError(
            f"needs the I/Q of two receivers side by side, but the input has {count} channel{'s' * (count != 1)}. "
            "For one person, run single-subject or auto"
        )


def check_column(signal: Spec, column: str, block: str) -> None:
    if column not in signal.columns:
        raise FlowradarError(f"needs the column '{column}' on its input: put it behind {block}")


def with_more(signal: Spec, **columns: Column) -> Spec:
    return signal.replace(columns={**signal.columns, **columns})


def spectra(samples: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The tapered spectrum (frequency, receiver) of what moves, and how far each frequency is from zero."""
    from scipy.fft import fft, fftfreq

    moving = (samples - samples.mean(axis=0, dtype=complex)) * np.hanning(len(samples) + 2)[1:-1, None]
    return fft(moving, axis=0), np.abs(fftfreq(len(samples), 1 / rate_hz))


def breathing_lines(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """That spectrum within the band of breathing."""
    spectrum, hz = spectra(samples, rate_hz)
    return spectrum[(hz >= BREATHING_BAND_HZ[0]) & (hz <= BREATHING_BAND_HZ[1])]


def phase_step_deg(pairs: np.ndarray) -> float:
    """From the first receiver to the second, pooled over pairs (..., receiver) by their power."""
    return float(np.angle(np.sum(pairs[..., 1] * pairs[..., 0].conj()), deg=True))
