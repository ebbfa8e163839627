"""Angle spectra and beam weights from an array's covariance.

Covariances are (..., antenna, antenna), steering vectors (direction, antenna), spectra (..., direction).
Weights are distortionless: `weights.conj() @ vector == 1`, so a beam keeps the phase of what it points at.
"""

from functools import lru_cache

import numpy as np

MAX_PAIRED_ANTENNAS = 32
"""With more, a table of every pair of antennas in every direction takes too much memory."""


def covariances(snapshots: np.ndarray) -> np.ndarray:
    """(time, antenna, range) -> (range, antenna, antenna), the mean of x xᴴ."""
    # As real and imaginary parts side by side, this is a symmetric product, which takes half the work.
    by_range = np.ascontiguousarray(snapshots.transpose(2, 0, 1), np.result_type(snapshots, np.complex64))
    parts = by_range.view(by_range.real.dtype)
    products = (parts.swapaxes(1, 2) @ parts).view(by_range.dtype)
    conjugate = products[:, 0::2] - 1j * products[:, 1::2]
    return np.multiply(conjugate.conj(), 1 / len(snapshots), dtype=np.complex128)


def load_diagonal(covariance: np.ndarray, loading: float) -> np.ndarray:
    """Adds white noise of `loading` times the mean antenna's power; silence stays invertible."""
    antennas = covariance.shape[-1]
    power = np.trace(covariance, axis1=-2, axis2=-1).real / antennas
    return covariance + (loading * power + 1e-30)[..., None, None] * np.eye(antennas)


@lru_cache(maxsize=4)
def _pairs(packed_vectors: bytes, antennas: int) -> np.ndarray:
    """Each a aᴴ as a real column. A map asks for the same ones at every look."""
    vectors = np.frombuffer(packed_vectors, np.complex128).reshape(-1, antennas).T
    outer = vectors[:, None] * vectors.conj()
    return (outer.real + outer.imag).reshape(antennas**2, -1)


def quadratic_forms(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """aᴴ Q a for every Hermitian Q and every a, as one real matrix product."""
    if vectors.shape[1] > MAX_PAIRED_ANTENNAS:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        forms = [np.sum(vectors.conj() @ matrix * vectors, axis=1).real for matrix in flat]
        return np.reshape(forms, (*matrices.shape[:-2], len(vectors)))
    # The real part of a Hermitian matrix is symmetric and the imaginary part is not, so their sum holds it all.
    pairs = _pairs(vectors.astype(np.complex128).tobytes(), vectors.shape[1])
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1) @ pairs


def bartlett_spectrum(covariance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The power out of a delay-and-sum beam in each direction."""
    gain = np.sum(np.abs(vectors) ** 2, axis=1)
    return np.maximum(quadratic_forms(covariance, vectors), 0) / gain**2


def capon_spectrum(covariance: np.ndarray, vectors: np.ndarray, loading: float) -> np.ndarray:
    """The power out of a minimum-variance beam in each direction (Capon 1969)."""
    return 1 / quadratic_forms(np.linalg.inv(load_diagonal(covariance, loading)), vectors)


def music_spectrum(covariance: np.ndarray, vectors: np.ndarray, sources: int) -> np.ndarray:
    """MUSIC (Schmidt 1986), scaled so that each spectrum's peak is the power of its strongest source.

    The textbook pseudo-spectrum has no unit, so it could not be compared from range to range, as CFAR does.
    """
    antennas = covariance.shape[-1]
    powers, directions = np.linalg.eigh(covariance)
    noise = directions[..., : antennas - sources]
    distance = quadratic_forms(noise @ noise.conj().swapaxes(-1, -2), vectors) / np.sum(np.abs(vectors) ** 2, axis=1)
    # Antennas match to about 10% in amplitude, so one peak being nearer the subspace than this means nothing.
    closeness = 1 / (np.maximum(distance, 0) + 0.01)
    return closeness / closeness.max(axis=-1, keepdims=True) * powers[..., -1:] / antennas


def delay_and_sum_weights(vector: np.ndarray) -> np.ndarray:
    return vector / np.vdot(vector, vector).real


def adaptive_weights(covariance: np.ndarray, vectors: np.ndarray, loading: float) -> np.ndarray:
    """Minimum-variance weights (bin, antenna, beam) from covariances (bin, ., .) and vectors (beam, antenna)."""
    weights = np.linalg.solve(load_diagonal(covariance, loading), vectors.T[None])
    return weights / np.einsum("bam,ma->bm", weights, vectors.conj()).real[:, None, :]


def capon_weights(covariance: np.ndarray, vector: np.ndarray, loading: float) -> np.ndarray:
    """Passes `vector` and as little else as it can. Loading stops it cancelling a target that is a little off."""
    return adaptive_weights(covariance[None], vector[None], loading)[0, :, 0]


def nulling_weights(vector: np.ndarray, others: np.ndarray, depth: float) -> np.ndarray:
    """Passes `vector` and rejects the rows of `others`, as if each were `depth` times stronger than the noise.

    A finite depth bounds the noise gain when somebody else is in nearly the same direction.
    """
    weights = np.linalg.solve(np.eye(len(vector)) + depth * others.T @ others.conj(), vector)
    return weights / np.vdot(vector, weights).real
