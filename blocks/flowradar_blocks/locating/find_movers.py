from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import (
    Axis,
    Block,
    Chunks,
    Column,
    Context,
    Outputs,
    Port,
    Row,
    Slider,
    Spec,
    Specs,
    table_spec,
    window_samples,
)
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._beams import Aperture, adaptive_weights
from flowradar_blocks.locating._cfar import local_peaks
from flowradar_blocks.locating._looks import nearest_bin
from flowradar_blocks.locating._spectra import capon_spectrum, covariances
from flowradar_blocks.locating._tracks import Tracks, floor_position_m

LOOK_S, EVERY_S, RECENT_S = 16.0, 2.0, 3.0
"""A look holds enough breaths to tell two people's apart. Whether something is still there is judged on its last seconds."""
MAX_RATE_HZ = 25.0
"""Breathing needs no more, so faster frames are skipped."""
MAP_LOADING, BEAM_LOADING = 0.01, 0.2
"""Antennas match to about -20 dB, which limits a map. A beam needs more, or it cancels a body wider than a point."""
MIN_SNR = 2.5
MAX_PEAKS = 40
BODY_DEPTH_M, BODY_HALF_WIDTH_M = 0.3, 0.22
FAINTEST_PART = 0.003
"""Parts of a body's echo that are weaker than this share of its strongest explain nothing."""


@dataclass
class _Source:
    range_m: float
    angle_deg: float
    power: float
    cell: tuple[int, int]
    parts: np.ndarray
    """(time, part): its echo in the cells around it, scaled so that the strongest has unit length."""

    def holds(self, range_m: float, angle_deg: float, cell_m: float) -> bool:
        across_m = np.radians(abs(np.nan_to_num(angle_deg - self.angle_deg))) * min(range_m, self.range_m)
        return bool(abs(range_m - self.range_m) <= max(BODY_DEPTH_M, 1.5 * cell_m) and across_m <= BODY_HALF_WIDTH_M)


def unexplained(signal: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """What is left of a signal after a ridge fit by the columns of `parts`."""
    gram = parts.conj().T @ parts + FAINTEST_PART * np.eye(parts.shape[1])
    return signal - parts @ np.linalg.solve(gram, parts.conj().T @ signal)


def smooth_power(signal: np.ndarray) -> float:
    """The power that carries over from one frame to the next, which noise does not."""
    return float(abs(np.vdot(signal[:-1], signal[1:]))) / len(signal)


class _Look:
    """What moves in some seconds of profiles (time, antenna, range)."""

    def __init__(self, profiles: np.ndarray, ranges_m: np.ndarray, aperture: Aperture, recent: int) -> None:
        self.ranges_m, self.aperture, self.recent = ranges_m, aperture, recent
        self.cell_m = float(ranges_m[1] - ranges_m[0]) if len(ranges_m) > 1 else BODY_DEPTH_M
        self.moving = profiles - profiles.mean(axis=0)
        parts = self.moving.view(np.float32).reshape(-1, 2 * len(ranges_m))
        self.power = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1) / len(parts)
        # Most ranges are empty, unless the radar sends only the few around a person.
        floor = np.sort(self.power)[len(self.power) // 4]
        last = self.moving[-recent:, 0]
        white = np.median(np.mean(np.abs(np.diff(last, 2, axis=0)) ** 2, axis=0)) / 6
        self.noise = max(float(min(floor, 2 * white)), 1e-9 * float(self.power.max()), 1e-30)
        self.active = np.flatnonzero(self.power > self.noise * (1 + (MIN_SNR - 1) / aperture.size))
        self.covariance = covariances(self.moving[:, :, self.active])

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
        return self.moving[:, :, self.active[row]] @ weights.conj(), self.noise * float(np.vdot(weights, weights).real)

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
        cells = self.moving[:, :, self.active[near]].transpose(2, 0, 1) @ weights.conj()
        parts = cells.transpose(1, 0, 2).reshape(len(self.moving), -1)
        return parts / (np.linalg.norm(parts, axis=0).max() or 1)


def sources_in(look: _Look, known: list[tuple[float, float]], dynamic_range: float, most: int) -> list[_Source]:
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
        signal, noise = look.signal(row, angle)
        total, recent = float(signal.var()), float(signal[-look.recent :].var())
        if recent < max(0.6 * MIN_SNR * noise, 1e-4 * total):
            continue
        if sources:
            rests = [unexplained(signal, source.parts) for source in sources]
            nearest = int(np.argmin([rest.var() for rest in rests]))
            rest, source = rests[nearest], sources[nearest]
            own, least = rest.var() / total, 0.06 if is_known else 0.2
            if abs(range_m - source.range_m) < BODY_DEPTH_M / 2 and power > 0.1 * source.power:
                # Shoulder to shoulder, each leaks into the other's beam. Only the sharpest beams tell them apart.
                sharp = look.signal(row, angle, MAP_LOADING)[0]
                own = unexplained(sharp, look.parts(*source.cell, MAP_LOADING)).var() / sharp.var()
                least /= 4
            if own < max(least, 0.8 * MIN_SNR * noise / total):
                # An echo by way of a wall can outshine a body that has faded, but it is always the farther one.
                if range_m < source.range_m - BODY_DEPTH_M and power > 0.1 * source.power:
                    source.parts = np.hstack([source.parts, look.parts(row, angle)])
                    source.range_m, source.angle_deg = range_m, angle_deg
                continue
            if len(sources) > 1 and power * loss < 0.1 * strongest and not is_known:
                rest = unexplained(signal, np.hstack([source.parts for source in sources]))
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


def _in_metres(spec: Spec) -> Axis:
    """The range axis or, where the input does not say how far its bins are, a typical one."""
    ranges = spec.axis("range")
    return ranges if ranges.unit == "m" else ranges.replace(start=0.5, step=0.05)


@dataclass
class _State:
    spec: Spec
    slider: Slider
    aperture: Aperture
    bins: slice
    tracks: Tracks = field(default_factory=lambda: Tracks(gate_m=0.45, missed_looks=1))
    places: dict[int, tuple[float, float]] = field(default_factory=dict)


class FindMovers(Block):
    """Finds and follows everything that moves on its own: people, but also fans and curtains. See `keep_living`.

    Peaks of a Capon map of what moves count only if stronger ones do not explain their signal, which removes side
    lobes and most wall ghosts. With one antenna it works by range alone. If the input does not say how far its bins
    are, it follows only the strongest mover, whose `range_m` is blank; `bin` always says where.
    """

    inputs: ClassVar[dict[str, Port]] = {"profiles": Port("profiles")}
    outputs: ClassVar[dict[str, str]] = {"people": "people"}

    min_range_m: float = 0.15
    """Nearer bins hold only the antennas' own leakage."""
    max_range_m: float | None = None
    """Ignore whatever is farther."""
    dynamic_range_db: float = Field(28.0, gt=0, le=100)
    """How far a newcomer may be below the strongest mover, once distance is allowed for."""
    max_movers: int = Field(10, ge=1, le=MAX_PEAKS)
    """How many to follow at once."""

    def _bins(self, spec: Spec) -> slice:
        ranges = spec.axis("range")
        inside = np.flatnonzero((ranges.values >= self.min_range_m) & (ranges.values <= (self.max_range_m or np.inf)))
        if ranges.unit != "m":
            return slice(ranges.size)
        if not inside.size:
            reach = f"{ranges.start:.2f} to {ranges.values[-1]:.2f} m"
            raise FlowradarError(f"no bin lies between min_range_m and max_range_m: the input covers {reach}")
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def plan(self, inputs: Specs) -> Specs:
        window_samples(inputs["profiles"], RECENT_S)
        self._bins(inputs["profiles"])
        spec = table_spec("people", inputs["profiles"])
        return {"people": spec.replace(step_s=1.0, columns={**spec.columns, "bin": Column(dtype="int32")})}

    def start(self, context: Context) -> _State:
        spec = context.inputs["profiles"]
        return _State(spec, Slider(spec, LOOK_S, 1.0), Aperture(spec), self._bins(spec))

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        rows: list[Row] = []
        chunk, ranges = inputs["profiles"], _in_metres(state.spec)
        has_metres = state.spec.axis("range").unit == "m"
        for window in state.slider.slide(chunk, chunk["data"][:, :, state.bins]):
            # Through a gap, everybody is taken to stay where they were.
            if window.time_s % EVERY_S == 0 and len(window.samples) >= RECENT_S * state.spec.rate_hz:
                self._look(state, window.samples)
            at = {"frame": window.frame, "time_s": window.time_s}
            for person, (range_m, angle_deg) in state.places.items():
                place = {"range_m": range_m if has_metres else np.nan, "angle_deg": angle_deg}
                rows.append({**at, "person": person, **place, "bin": nearest_bin(ranges, range_m)})
        return {"people": rows}

    def _look(self, state: _State, profiles: np.ndarray) -> None:
        ranges, skip = _in_metres(state.spec), int(np.ceil(state.spec.rate_hz / MAX_RATE_HZ - 0.05))
        ranges_m = ranges.values[state.bins]
        look = _Look(profiles[::skip], ranges_m, state.aperture, round(RECENT_S * state.spec.rate_hz / skip))
        known = list(state.places.values())
        most = self.max_movers if state.spec.axis("range").unit == "m" else 1
        found = sources_in(look, known, 10 ** (self.dynamic_range_db / 10), most)
        tracks = state.tracks.update(np.array([s.range_m for s in found]), np.array([s.angle_deg for s in found]))
        places = {}
        for track in tracks:
            # The brightest spot wanders over a body, so the place follows it only slowly.
            range_m, angle_deg = state.places.get(track.person, (track.range_m, track.angle_deg))
            track.range_m = range_m + 0.4 * (track.range_m - range_m)
            track.angle_deg = angle_deg + 0.4 * (track.angle_deg - angle_deg)
            places[track.person] = (track.range_m, track.angle_deg)
        state.places = places
