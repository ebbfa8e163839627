"""What the echo of one cell says about the thing that moves in it."""

import numpy as np

STROKE_S = 0.5
"""Shorter than any breath in or out, so that a chest mostly keeps its direction for this long."""
FAINTEST_PART = 0.03
"""Parts of a body's echo that are weaker than this may be a neighbour leaking in, so they explain nothing."""


def phase_swing_rad(samples: np.ndarray, noise: float) -> float:
    """The standard deviation of the phase of whatever moves in a cell.

    Strong clutter in the same cell squeezes the phase about the origin, so the bend of the arc counts too: a swing
    of σ makes the arc σ/√8 times as thick as it is long.
    """
    thickness, length = np.linalg.eigvalsh(np.cov(samples.real, samples.imag))
    bend = np.sqrt(8 * max(thickness - noise, 0) / length) if length > 0 else 0.0
    return float(max(np.unwrap(np.angle(samples)).std(), bend))


def ridge_fitter(known: np.ndarray, faintest: float) -> np.ndarray:
    """The matrix that gives a signal's coefficients on the columns of `known`."""
    adjoint = known.conj().T
    return np.linalg.inv(adjoint @ known + faintest * np.eye(known.shape[1])).astype(known.dtype) @ adjoint


def unexplained(motion: np.ndarray, known: np.ndarray, faintest: float = FAINTEST_PART) -> np.ndarray:
    """What is left of a signal after a ridge fit by the columns of `known`, whose strongest have unit length."""
    return motion - known @ (ridge_fitter(known, faintest) @ motion)


def _over_strokes(values: np.ndarray, rate_hz: float, share: float = 1.0) -> np.ndarray:
    return np.convolve(values, np.ones(max(1, round(share * STROKE_S * rate_hz))), "valid")


def speed_likeness(first: np.ndarray, second: np.ndarray, rate_hz: float) -> float:
    """How alike two motions turn their phase, from -1 to 1, whatever their strengths and fades."""
    turns = [motion[1:] * motion[:-1].conj() for motion in (first, second)]
    a, b = (_over_strokes(t.imag, rate_hz, 0.5) / (_over_strokes(np.abs(t), rate_hz, 0.5) + 1e-30) for t in turns)
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))


def steadiness(motion: np.ndarray, rate_hz: float) -> float:
    """The share of an echo's travel that goes one way round: near 1 for one surface, a third for many paths."""
    forwards, travel = (motion[1:] * motion[:-1].conj()).imag, np.abs(np.diff(motion) * motion[1:])
    return float(np.abs(_over_strokes(forwards, rate_hz)).sum() / (_over_strokes(travel, rate_hz).sum() + 1e-30))
