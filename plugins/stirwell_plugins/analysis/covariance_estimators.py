"""Estimators of the correlation that need fewer frequencies than the sample matrix (Pirkl et al., appendix B)."""

import numpy as np

from stirwell.api import Floats, Values
from stirwell_plugins.analysis.correlation_matrix import pearson

__all__ = ["block_circulant", "circulant", "ledoit_wolf", "nearest_semidefinite", "toeplitz"]


def ledoit_wolf(variables: Values) -> Values:
    """The sample matrix of the rows, shrunk toward the identity by the share of its distance that is noise."""
    centred = variables - variables.mean(axis=1, keepdims=True)
    unit = np.abs(centred) ** 2 / np.mean(np.abs(centred) ** 2, axis=1, keepdims=True)
    sample, observations = pearson(variables), variables.shape[1]
    squares = float(np.vdot(sample, sample).real)
    noise = (np.mean(unit.sum(axis=0) ** 2) - squares) / observations
    sample *= max(0.0, 1 - noise / max(squares - len(sample), 1e-300))
    np.fill_diagonal(sample, 1)
    return sample


def toeplitz(sample: Values) -> Values:
    """Each diagonal replaced by its mean: for fixed steps."""
    row = np.array([sample.diagonal(lag).mean() for lag in range(len(sample))])
    return np.lib.stride_tricks.sliding_window_view(np.r_[row[:0:-1].conj(), row], len(row))[::-1].copy()


def circulant(sample: Values) -> Values:
    """The same with diagonals that wrap round: for steps that add up to whole turns."""
    return block_circulant(sample, len(sample))


def block_circulant(sample: Values, inner: int) -> Values:
    """Circulant in both stirrers' indices: for a grid whose second stirrer takes `inner` positions."""
    shape = (len(sample) // inner, inner)
    first = np.zeros(shape, sample.dtype)
    for index, row in zip(np.ndindex(shape), sample, strict=True):
        first += np.roll(row.reshape(shape), np.negative(index), axis=(0, 1)) / len(sample)
    return np.array([np.roll(first, index, axis=(0, 1)).ravel() for index in np.ndindex(shape)])


def nearest_semidefinite(matrix: Values) -> Values:
    """In the Frobenius norm: negative eigenvalues become zero (Higham 1988)."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.conj().T)


def semidefinite_spectrum(matrix: Values) -> Floats:
    """The eigenvalues of `nearest_semidefinite`, at a fraction of its cost."""
    return np.asarray(np.maximum(np.linalg.eigvalsh(matrix), 0))
