"""What moves in some seconds of range profiles, and which of it moves on its own."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flowradar_blocks._breathing import quantile
from flowradar_blocks.locating._beams import Aperture
from flowradar_blocks.locating._cfar import local_peaks
from flowradar_blocks.locating._motion import ridge_fitter, unexplained
from flowradar_blocks.locating._spectra import adaptive_weights, capon_spectrum
from flowradar_blocks.locating._tracks import floor_position_m

MAP_LOADING, BEAM_LOADING = 0.01, 0.2
"""Antennas match to about -20 dB, which limits a map. A beam needs more, or it cancels a wide body."""
MIN_SNR = 2.5
MAX_PEAKS = 40
BODY_DEPTH_M, BODY_HALF_WIDTH_M = 0.3, 0.22
RIDGE = 0.003
"""Parts of a body's echo that are weaker than this share of its strongest explain nothing."""


@dataclass
class _Source:
    range_m: float
    angle_deg: float
    power: float
    cell: tuple[int, int]
    parts: np.ndarray
    """(time, part): its echo in the cells around it, scaled so that the strongest has unit length."""

    @cached_property
    def _fitter(self) -> np.ndarray:
        return ridge_fitter(self.parts, RIDGE)

    def leaves(self, signal: np.ndarray) -> np.ndarray:
        """What its echoes do not explain of a signal."""
        return signal - self.parts @ (self._fitter @ signal)

    def holds(self, range_m: float, angle_deg: float, cell_m: float) -> bool:
        across_m = (
            0.0 if math.isnan(angle_deg) else math.radians(abs(angle_deg - self.angle_deg)) * min(range_m, self.range_m)
        )
        return bool(abs(range_m - self.range_m) <= max(BODY_DEPTH_M, 1.5 * cell_m) and across_m <= BODY_HALF_WIDTH_M)


def smooth_power(signal: np.ndarray) -> float:
    """The power that carries over from one frame to the next, which noise does not."""
    return float(abs(np.vdot(signal[:-1], signal[1:]))) / len(signal)


class Look:
    """What moves in some seconds of profiles (time, antenna, range)."""

    def __init__(
        self,
        profiles: np.ndarray,
        ranges_m: np.ndarray,
        aperture: Aperture,
        recent: int,
        known_m: list[float],
        dynamic_range: float,
    ) -> None:
        self.ranges_m, self.aperture, self.recent = ranges_m, aperture, recent
        self.cell_m = float(ranges_m[1] - ranges_m[0]) if len(ranges_m) > 1 else BODY_DEPTH_M
        # Every fourth frame is enough to tell which ranges move at all.
        sparse = profiles[:: max(1, len(profiles) // 80)]
        parts = (sparse - sparse.mean(axis=0)).view(np.float32).reshape(-1, 2 * len(ranges_m))
        self.power = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1) / len(parts)
        # Most ranges are empty, unless the radar sends only the few around a person.
        floor = np.sort(self.power)[len(self.power) // 4]
        last = profiles[-recent:, 0]
        white = quantile(np.mean(np.abs(np.diff(last, 2, axis=0)) ** 2, axis=0), 0.5) / 6
        self.noise = max(float(min(floor, 2 * white)), 1e-9 * float(self.power.max()), 1e-30)
        brightness = self.power * np.maximum(ranges_m, 0.5) ** 4
        is_audible = self.power > self.noise * (1 + (MIN_SNR - 1) / aperture.size)
        # Far under the brightest range there are only its side lobes, unless somebody known holds their breath.
        is_known = (np.abs(ranges_m[:, None] - np.array(known_m)) < BODY_DEPTH_M / 2).any(axis=1)
        is_bright = brightness * dynamic_range > brightness.max(initial=0, where=is_audible)
        self.active = np.flatnonzero(is_audible & (is_bright | is_known))
        self.moving = np.ascontiguousarray(profiles[:, :, self.active].transpose(2, 0, 1))
        """(active bin, time, antenna), less what stands still."""
        self.moving -= (np.ones(len(profiles), np.complex64) / len(profiles) @ self.moving)[:, None]
        self.covariance = (self.moving.swapaxes(1, 2) @ self.moving.conj()).astype(complex) / len(profiles)

    def peaks(self, known: list[tuple[float, float]]) -> list[tuple[int, int, float]]:
        """(row among the active bins, angle index, power), strongest first. Known places count even if no peak."""
        aperture, spectrum = self.aperture, np.zeros((len(self.ranges_m), len(self.aperture.angles_deg) + 2))
        if aperture.has_angles:
            everywhere = capon_spectrum(self.covariance, aperture.vectors.reshape(-1, aperture.size), MAP_LOADING)
            spectrum[self.active, 1:-1] = everywhere.reshape(len(self.active), *aperture.vectors.shape[:2]).max(axis=2)
        else:
            spectrum[self.active, 1] = self.power[self.active]
        bins, columns = np.nonzero(local_peaks(spectrum) & (spectrum > MIN_SNR * self.noise / aperture.size))
        order = np.argsort(-spectrum[bins, columns], kind="stable")[:MAX_PEAKS]
        cells = [(int(bins[k]), int(columns[k])) for k in order]
        cells += [(int(np.abs(self.ranges_m - at_m).argmin()), aperture.index_of(at_deg) + 1) for at_m, at_deg in known]
        cells = sorted({cell for cell in cells if spectrum[cell] > 0}, key=lambda cell: (-spectrum[cell], cell))
        return [(int(np.searchsorted(self.active, k)), column - 1, float(spectrum[k, column])) for k, column in cells]

    def signal(self, row: int, angle: int, loading: float = BEAM_LOADING) -> tuple[np.ndarray, float]:
        """The echo from one cell, and the noise that its beam lets through."""
        vector = self.aperture.vectors[angle, 0] if self.aperture.vectors.shape[1] == 1 else None
        if vector is None or not self.aperture.has_angles:
            vector = self.aperture.vector(angle, self.covariance[row])
        weights = adaptive_weights(self.covariance[row : row + 1], vector[None], loading)[0, :, 0]
        return self.moving[row] @ weights.conj().astype(np.complex64), self.noise * float(
            np.vdot(weights, weights).real
        )

    def parts(self, row: int, angle: int, loading: float = BEAM_LOADING) -> np.ndarray:
        range_m, aperture = self.ranges_m[self.active[row]], self.aperture
        near = np.flatnonzero(np.abs(self.ranges_m[self.active] - range_m) <= max(0.15, 1.1 * self.cell_m))
        vectors = [aperture.vector(angle, self.covariance[row])]
        if aperture.has_angles:
            side_deg = np.degrees(np.arctan2(0.08, range_m))
            sides = (aperture.index_of(aperture.angles_deg[angle] + sign * side_deg) for sign in (-1, 1))
            vectors += [
                aperture.vectors[side, np.abs(aperture.vectors[side] @ vectors[0].conj()).argmax()] for side in sides
            ]
        weights = adaptive_weights(self.covariance[near], np.array(vectors), loading)
        cells = self.moving[near[0] : near[-1] + 1] @ weights.conj().astype(np.complex64)
        parts = cells.transpose(1, 0, 2).reshape(self.moving.shape[1], -1)
        return parts / (np.linalg.norm(parts, axis=0).max() or 1)


def sources_in(look: Look, known: list[tuple[float, float]], dynamic_range: float, most: int) -> list[_Source]:
    """From the strongest cell down, those whose movement is their own. `known` are the places of earlier finds.

    Side lobes, other parts of a body and its echoes by way of a wall all repeat the signal of a stronger cell.
    """
    sources: list[_Source] = []
    strongest, places = 0.0, np.array([floor_position_m(*place) for place in known])
    for row, angle, power in look.peaks(known) if look.active.size else ():
        range_m, angle_deg = float(look.ranges_m[look.active[row]]), float(look.aperture.angles_deg[angle])
        if any(source.holds(range_m, angle_deg, look.cell_m) for source in sources):
            continue
        is_known = bool(known and np.abs(places - floor_position_m(range_m, angle_deg)).min() < 0.25)
        loss = max(range_m, 0.5) ** 4
        # Somebody who holds their breath is far fainter than somebody who has yet to be found need be.
        if power * loss * dynamic_range * (100 if is_known else 1) < strongest:
            continue
        # At a strong echo's range, the map's own floor has ripples.
        abreast = (source.power for source in sources if abs(range_m - source.range_m) < BODY_DEPTH_M / 2)
        if not is_known and power < 2 * MAP_LOADING * max(abreast, default=0):
            continue
        signal, noise = look.signal(row, angle)
        total, recent = float(signal.var()), float(signal[-look.recent :].var())
        if recent < max(0.6 * MIN_SNR * noise, 1e-4 * total):
            continue
        if sources:
            rests = [source.leaves(signal) for source in sources]
            nearest = int(np.argmin([rest.var() for rest in rests]))
            rest, source = rests[nearest], sources[nearest]
            own, least = rest.var() / total, 0.06 if is_known else 0.2
            if abs(range_m - source.range_m) < BODY_DEPTH_M / 2 and (is_known or power > 0.1 * source.power):
                # Shoulder to shoulder, each leaks into the other's beam. Only the sharpest beams tell them apart.
                sharp = look.signal(row, angle, MAP_LOADING)[0]
                own = unexplained(sharp, look.parts(*source.cell, MAP_LOADING), RIDGE).var() / sharp.var()
                least /= 4
            if own < max(least, 0.8 * MIN_SNR * noise / total):
                # An echo by way of a wall can outshine a body that has faded, but it is always the farther one.
                if range_m < source.range_m - BODY_DEPTH_M and power > 0.1 * source.power:
                    parts = np.hstack([source.parts, look.parts(row, angle)])
                    sources[nearest] = replace(source, range_m=range_m, angle_deg=angle_deg, parts=parts)
                continue
            if len(sources) > 1 and power * loss < 0.1 * strongest and not is_known:
                rest = unexplained(signal, np.hstack([source.parts for source in sources]), RIDGE)
                if rest.var() < 0.05 * total:  # The ghosts of two people, on top of each other.
                    continue
            # The oscillator's jitter on a strong, still echo is white. A deep, fast breath is too, but not faint.
            if smooth_power(rest) < 0.3 * rest.var() and power * loss < 0.1 * strongest:
                continue
        sources.append(_Source(range_m, angle_deg, power, (row, angle), look.parts(row, angle)))
        strongest = max(strongest, power * loss)
        if len(sources) == most:
            break
    return sources
