"""Estimators of the correlation that need fewer frequencies than the sample matrix (Pirkl et al., appendix B)."""

import numpy as np

from stirwell.api import Floats, Values
from stirwell_plugins.analysis.correlation_matrix import pearson

__all__ = ["block_circulant", "circulant", "ledoit_wolf", "nearest_semidefinite", "toeplitz"]


def ledoit_wolf(variables: Values) -> Values:
    """The sample matrix of the rows, shrunk toward the identity by the share of its distance that is noise."""
    centred = variables - variables.mean(axis=1, keepdims=True)
    unit_power = np.abs(centred) ** 2 / np.mean(np.abs(centred) ** 2, axis=1, keepdims=True)
    sample = pearson(variables)
    observations = variables.shape[1]
    squares = float(np.vdot(sample, sample).real)
    noise = (np.mean(unit_power.sum(axis=0) ** 2) - squares) / observations
    distance_from_identity = max(squares - len(sample), 1e-300)
    sample *= max(0.0, 1 - noise / distance_from_identity)
    np.fill_diagonal(sample, 1)
    return sample


def toeplitz(sample: Values) -> Values:
    """The matrix with each diagonal replaced by its mean. It suits a plan with fixed steps."""
    row = np.array([sample.diagonal(lag).mean() for lag in range(len(sample))])
    all_lags = np.concatenate([row[:0:-1].conj(), row])
    return np.lib.stride_tricks.sliding_window_view(all_lags, len(row))[::-1].copy()


def circulant(sample: Values) -> Values:
    """Like `toeplitz`, with diagonals that wrap round. It suits steps that add up to whole turns."""
    return block_circulant(sample, len(sample))


def block_circulant(sample: Values, inner: int) -> Values:
    """The matrix made circulant in both stirrers' indices, for a grid whose second stirrer takes `inner` positions."""
    shape = (len(sample) // inner, inner)
    first = np.zeros(shape, sample.dtype)
    for index, row in zip(np.ndindex(shape), sample, strict=True):
        first += np.roll(row.reshape(shape), np.negative(index), axis=(0, 1)) / len(sample)
    return np.array([np.roll(first, index, axis=(0, 1)).ravel() for index in np.ndindex(shape)])


def nearest_semidefinite(matrix: Values) -> Values:
    """The nearest positive semidefinite matrix in the Frobenius norm: negative eigenvalues become 0 (Higham 1988)."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.conj().T)


def semidefinite_spectrum(matrix: Values) -> Floats:
    """The eigenvalues of `nearest_semidefinite`, at a fraction of its cost."""
    return np.asarray(np.maximum(np.linalg.eigvalsh(matrix), 0))
