import numpy as np

from flowradar_blocks.locating._arrays import Array
from flowradar_blocks.locating.bartlett_map import BartlettMap

FFT_POINTS = 128
"""Bins of under a degree straight ahead."""


def longest_rows(positions: np.ndarray) -> list[np.ndarray]:
    """The antennas of each level row that has the most different places."""
    rows = [np.flatnonzero(positions[:, 1] == y) for y in np.unique(positions[:, 1])]
    places = [len(np.unique(positions[row, 0])) for row in rows]
    return [row for row, count in zip(rows, places, strict=True) if count == max(places)]


def angle_fft_power(profiles: np.ndarray, places: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Mean power (range, angle) of profiles (time, antenna, range) from antennas at whole half wavelengths."""
    from scipy.fft import fft

    power = np.zeros((profiles.shape[2], FFT_POINTS))
    for part in np.array_split(profiles, -(-profiles[:, 0].size // 4096)):  # pieces that fit the cache
        line = np.zeros((len(part), part.shape[2], FFT_POINTS), np.complex64)
        for antenna, place in enumerate(places):
            line[..., place % FFT_POINTS] += part[:, antenna]
        power += (np.abs(fft(line, overwrite_x=True)) ** 2).sum(axis=0)
    below, share = np.divmod(np.sin(np.radians(angles_deg)) * FFT_POINTS / 2, 1)
    left, right = (power[:, (below.astype(int) + side) % FFT_POINTS] for side in (0, 1))
    return (left * (1 - share) + right * share) / (len(profiles) * len(places) ** 2)


class FftMap(BartlettMap):
    """A range-angle map from an FFT along the array's longest level rows (Ahmad et al. 2018).

    Antennas that are off the half-wavelength grid, and steered frames, get the same sum without the FFT.
    """

    def power(self, profiles: np.ndarray, array: Array, angles_deg: np.ndarray) -> tuple[np.ndarray, int]:
        rows, x = longest_rows(array.positions), array.positions[:, 0] - array.positions[0, 0]
        if array.tx_weights is not None or not np.allclose(x, x.round(), atol=0.01) or np.ptp(x[rows[0]]) == 0:
            return super().power(profiles, array, angles_deg)
        maps = [angle_fft_power(profiles[:, row], x[row].round().astype(int), angles_deg) for row in rows]
        return np.mean(maps, axis=0), len(rows) * (len(profiles) - self.remove_still)
