from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar.engine import RateEstimator
from flowradar_blocks.estimation._peaks import BandSpectrum, Taper
from flowradar_blocks.estimation.peak_distance_rate import peak_distance_rate


def spectral_rate(
    samples: np.ndarray, rate_hz: float, low_hz: float, high_hz: float, taper: Taper = "hann"
) -> tuple[float, float]:
    """The band's highest peak in cycles a minute (Alizadeh et al. 2019), and its share of the band's power."""
    spectrum = BandSpectrum.of(samples, rate_hz, low_hz, high_hz, taper)
    if not (highest := spectrum.peaks(1)).size:
        return np.nan, np.nan
    return 60 * float(spectrum.frequency_hz(highest)[0]), spectrum.share(highest[0])


class SpectralRate(RateEstimator):
    """Rate: the highest spectral peak, by Gaussian interpolation. The confidence is its share of the band's power."""

    taper: Taper = "hann"
    """What the window is multiplied by before the FFT."""
    fallback_below: float = Field(0.0, ge=0, le=1)
    """With less confidence than this, answer as `peak_distance_rate` does (Ahmad et al.)."""

    def estimate(self, samples: np.ndarray, rate_hz: float) -> tuple[float, float]:
        rate_bpm, confidence = spectral_rate(samples, rate_hz, self.low_hz, self.high_hz, self.taper)
        if self.fallback_below and not confidence >= self.fallback_below:
            return peak_distance_rate(samples, rate_hz, self.low_hz, self.high_hz)
        return rate_bpm, confidence
