from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks.demodulation._bases import DcFit
from flowradar_blocks.demodulation.robust_circle_fit import taubin_circle

MIN_GAIN = 0.9
"""Two more parameters always fit a little better: the ellipse must leave at most this share of the error."""


def fit_ellipse(z: np.ndarray) -> tuple[complex, np.ndarray] | None:
    """The centre and the quadratic form of the least-squares ellipse of one channel, if there is one.

    The direct fit of Fitzgibbon, Pilu and Fisher, in the stable form of Halíř and Flusser.
    """
    mean, spread = z.mean(), z.std()
    if spread == 0:
        return None
    x, y = (z - mean).real / spread, (z - mean).imag / spread
    quadratic, linear = np.stack([x * x, x * y, y * y], axis=1), np.stack([x, y, np.ones_like(x)], axis=1)
    elimination = np.linalg.lstsq(linear, quadratic)[0]
    rest = quadratic - linear @ elimination
    scatter = rest.T @ rest
    candidates = np.linalg.eig(np.array([scatter[2] / 2, -scatter[1], scatter[0] / 2]))[1].real
    roundness = 4 * candidates[0] * candidates[2] - candidates[1] ** 2
    if roundness.max() < 1e-9:
        return None
    a, b, c = conic = candidates[:, roundness.argmax()]
    form = np.array([[a, b / 2], [b / 2, c]])
    centre = np.linalg.solve(2 * form, (elimination @ conic)[:2])
    return mean + spread * complex(*centre), form * np.sign(a)


def make_round(z: np.ndarray, max_axis_ratio: float) -> np.ndarray:
    """One channel about its centre, stretched to the circle of the same area.

    On a short, noisy arc the ellipse comes out too small. The circle then lies nearer to the samples, and is used.
    """
    circle = z - taubin_circle(z[:, None], np.ones((len(z), 1)))[0]
    if ellipse := fit_ellipse(z):
        centre, form = ellipse
        curvatures, axes = np.linalg.eigh(form)
        if curvatures[1] <= max_axis_ratio**2 * curvatures[0]:
            stretch = (axes * np.sqrt(curvatures / np.sqrt(curvatures.prod()))) @ axes.T
            x, y = stretch @ np.stack([(z - centre).real, (z - centre).imag])
            if np.hypot(x, y).std() < MIN_GAIN * np.abs(circle).std():
                return x + 1j * y
    return circle


class EllipseFit(DcFit):
    """DC fit: an ellipse, which also undoes unequal gains of I and Q and an error in the angle between them."""

    max_axis_ratio: float = Field(2.0, ge=1)
    """A longer ellipse is no receiver's imbalance but an arc too short to show one: a circle is fitted instead."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return np.stack([make_round(channel, self.max_axis_ratio) for channel in samples.T], axis=1)
