"""The real scatter between disjoint subsets of a measurement's positions.

Subsets are compared at each frequency, so a fixed ripple cancels. So does all that they share, which u rightly counts:
unstirred power, and correlation between subsets. The truth therefore lies between two figures.
"""

from dataclasses import dataclass

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics.sums import squared

_PIECES = 10  # of a band, for the jackknife
_DRAWS = 50


@dataclass(frozen=True)
class Scatter:
    real: float
    """The scatter itself, which needs no model. It shows a u that is too low."""
    error: float
    """The relative standard error of `real`."""
    most: float
    """`real` with what the subsets share, by a Gaussian model. It shows a u that is too high."""


def choose_subsets(positions: int, size: int, shuffle: bool) -> Values:
    """Indices of positions, draws × subsets × size: blocks, or many random draws. Those left over are dropped."""
    random = np.random.default_rng(0)
    orders = np.array([random.permutation(positions) for _ in range(_DRAWS)] if shuffle else [np.arange(positions)])
    return np.sort(orders[:, : positions // size * size].reshape(len(orders), -1, size))


def real_scatter(values: Values, stirred: bool) -> Scatter:
    """Compare the subsets of draws × subsets × size × M amplitudes or powers."""
    if stirred:
        values = values - values.mean(axis=2, keepdims=True)
    power = squared(values) if np.iscomplexobj(values) else values
    level = power.mean(axis=(0, 1, 2))
    pieces = np.array_split(np.arange(len(level)), _PIECES)
    if np.iscomplexobj(values):
        shared = _shared_by_fields(values[0] / np.sqrt(level), pieces)
    else:  # without phase it shows only as powers that spread less than Rayleigh fading makes them
        shared = max(0.0, 1 - np.var(power / level) * (1 + 2 / (power.shape[1] * power.shape[2])))

    means = power.mean(axis=2) / level
    # No block can know that the others lie at another level, so only `most` counts that.
    fair = means if len(values) > 1 else means / means.mean(axis=2, keepdims=True)
    left_out = [np.log(_variance(np.delete(fair, piece, axis=2))) / 2 for piece in pieces]
    most = max(_variance(fair), _variance(means) * (1 + shared) + shared)
    return Scatter(_variance(fair) ** 0.5, float(np.std(left_out)) * (_PIECES - 1) ** 0.5, most**0.5)


def _variance(means: Floats) -> float:
    """The relative variance between the subsets of draws × subsets × M mean powers."""
    seen = np.mean(means.var(axis=1, ddof=1) / means.mean(axis=1) ** 2)
    return float(seen / (1 - seen / means.shape[1]))  # the divisor scatters too; exact for gamma-distributed means


def _shared_by_fields(fields: Values, pieces: list[Values]) -> float:
    """The mean |r|² between positions of different subsets. Two distant pieces give r twice, without its noise."""
    count, size, points = fields.shape
    fields = fields.reshape(-1, points)
    subset = np.arange(count * size) // size
    r = np.array([fields[:, piece] @ fields[:, piece].conj().T / len(piece) for piece in pieces])
    return max(0.0, float(np.mean((r * np.roll(r, 2, axis=0).conj()).real[:, subset != subset[:, None]])))
