from __future__ import annotations

from itertools import combinations
from typing import ClassVar

import numpy as np

from flowradar.engine import ANY, WINDOWS, Block, Chunks, Context, Outputs, Port, Specs, State
from flowradar.errors import FlowradarError

MAX_CHANNELS = 16
"""The cumulants grow with the fourth power of this."""
MAX_SWEEPS = 100


def eigenmatrices(white: np.ndarray) -> np.ndarray:
    """The leading eigenmatrices of the fourth-order cumulants of white (time, source), each times its value."""
    count, size = white.shape
    products = (white[:, :, None] * white[:, None, :].conj()).reshape(count, size**2)
    same, twins = np.eye(size), white.T @ white / count
    gaussian = np.einsum("ij,kl->ijkl", same, same) + np.einsum("ik,jl->ijkl", same, same)
    gaussian = gaussian + np.einsum("il,jk->ijkl", twins, twins.conj())
    values, vectors = np.linalg.eigh(products.T @ products.conj() / count - gaussian.reshape(size**2, size**2))
    return (vectors * values).T[np.argsort(-np.abs(values))[:size]].reshape(size, size, size)


def joint_diagonaliser(matrices: np.ndarray) -> np.ndarray:
    """The unitary U that makes every Uᴴ·M·U as diagonal as can be, by sweeps of Givens rotations."""
    is_complex = np.iscomplexobj(matrices)
    matrices, basis = matrices.copy(), np.eye(matrices.shape[1], dtype=matrices.dtype)
    for _ in range(MAX_SWEEPS):
        largest = 0.0
        for pair in map(list, combinations(range(len(basis)), 2)):
            (pp, pq), (qp, qq) = matrices[:, pair][:, :, pair].transpose(1, 2, 0)
            terms = np.array([pp - qq, pq + qp, 1j * (qp - pq)] if is_complex else [pp - qq, pq + qp])
            best = np.linalg.eigh((terms @ terms.conj().T).real)[1][:, -1]
            best = -best if best[0] < 0 else best
            cosine = np.sqrt((1 + best[0]) / 2)
            sine = (best[1] - 1j * best[2] if is_complex else best[1]) / (2 * cosine)
            rotation = np.array([[cosine, -np.conj(sine)], [sine, cosine]])
            matrices[:, pair] = rotation.conj().T @ matrices[:, pair]
            matrices[:, :, pair] = matrices[:, :, pair] @ rotation
            basis[:, pair] = basis[:, pair] @ rotation
            largest = max(largest, abs(sine))
        if largest < 1e-9:
            break
    return basis


def jade(mixtures: np.ndarray, count: int | None = None) -> np.ndarray:
    """Independent sources (time, source) of real or complex mixtures (Cardoso and Souloumiac 1993).

    At most `count`, and at most the mixtures' rank. The strongest comes first, and each has the power that it brings to
    the mean channel. Its sign, or its phase, is that which it has in the first channel.
    """
    centred = mixtures - mixtures.mean(axis=0)
    powers, axes = np.linalg.eigh(centred.T @ centred.conj() / len(centred))
    kept = np.flatnonzero(powers > 1e-12 * powers[-1])[::-1][:count]
    if not kept.size:
        return centred[:, :0]
    white = centred @ axes[:, kept].conj() / np.sqrt(powers[kept])
    basis = joint_diagonaliser(eigenmatrices(white))
    mixing = axes[:, kept] * np.sqrt(powers[kept]) @ basis
    gains = np.sqrt((np.abs(mixing) ** 2).mean(axis=0)) * np.where(mixing[0] == 0, 1, np.sign(mixing[0]))
    return (white @ basis.conj() * gains)[:, np.argsort(-np.abs(gains))]


class Jade(Block):
    """Separates each window's channels, real or complex, into independent sources, the strongest first.

    Behind `direction_finding` it looks for as many sources as there are subjects. Spare channels are zero.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port(*WINDOWS)}
    outputs: ClassVar[dict[str, str]] = {"out": ANY}

    def plan(self, inputs: Specs) -> Specs:
        if not 2 <= (channels := inputs["signal"].axes[-1].size) <= MAX_CHANNELS:
            raise FlowradarError(f"needs a receiver for each person, 2 to {MAX_CHANNELS}, but the input has {channels}")
        return {"out": inputs["signal"]}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        windows = inputs["signal"]
        data = np.zeros_like(windows["data"])
        for index, row in enumerate(windows.rows()):
            if row["state"] == State.ok:
                count = int(np.isfinite(row["directions_deg"]).sum()) if "directions_deg" in row else None
                sources = jade(row["data"].astype(np.result_type(data, float)), count)
                data[index, :, : sources.shape[1]] = sources
        return {"out": {**windows.columns, "data": data}}
