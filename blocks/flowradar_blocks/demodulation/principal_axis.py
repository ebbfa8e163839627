from __future__ import annotations

from typing import ClassVar

import numpy as np

from flowradar_blocks.demodulation._bases import Demodulator


def project_on_principal_axis(samples: np.ndarray) -> np.ndarray:
    """Each channel along the line of its greatest spread, signed so that it grows with the phase."""
    z = samples - samples.mean(axis=0)
    z = z * np.exp(-0.5j * np.angle((z * z).sum(axis=0)))
    # An arc's ends bend towards its centre, which is on the left of one who travels with growing phase.
    return np.where((z.imag * z.real**2).sum(axis=0) < 0, -z.real, z.real)


class PrincipalAxis(Demodulator):
    """Linear demodulation: the samples along their principal axis, in no physical unit.

    It needs no centre, so it suits short arcs and AC-coupled radars. Past half a turn it folds the wave over.
    """

    unit: ClassVar[str] = ""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return project_on_principal_axis(samples)
