"""The correlation between two positions as a random variable (Gradoni et al., section 3.4)."""

import math
from typing import Any

import numpy as np

from stirwell.api import Band, Figure, Figures, Floats, Measurement, Method, Settings, Values, hookimpl
from stirwell_plugins.analysis.averages import power_of
from stirwell_plugins.analysis.correlation_matrix import correlation_matrix, observations
from stirwell_plugins.analysis.figures import BAND, by_band
from stirwell_plugins.analysis.multivariate import matrix_threshold

__all__ = ["fit_noncentral_t", "off_diagonal", "uncorrelated_pairs"]

_EDGES = np.linspace(-1, 1, 101)
_QUANTILES = (np.arange(200) + 0.5) / 200


def off_diagonal(correlation: Values) -> Values:
    """The elements above the diagonal, so each pair of positions once."""
    return np.concatenate([row[n + 1 :] for n, row in enumerate(correlation)])


def fit_noncentral_t(values: Floats) -> tuple[float, float, float, float]:
    """Degrees of freedom, non-centrality, location and scale, by maximum likelihood on 200 quantiles."""
    from scipy import optimize, stats

    sample = np.quantile(values, _QUANTILES)
    centre = float(np.median(sample))
    spread = float((sample[168] - sample[31]) / 2) or 1e-6  # the 84% and 16% quantiles: σ, for a normal law

    def parameters(x: Floats) -> tuple[float, float, float, float]:
        """Convert the search's variables, which are all of order 1."""
        return math.exp(x[0]), float(x[1]), centre + spread * float(x[2]), spread * math.exp(x[3])

    def misfit(x: Floats) -> float:
        return float(-np.log(np.maximum(stats.nct.pdf(sample, *parameters(x)), 1e-300)).mean())

    bounds = [(0, 4), (-4, 4), (-8, 8), (-2, 1)]
    return parameters(optimize.minimize(misfit, [2, 0.3, -0.3, 0], method="L-BFGS-B", bounds=bounds).x)


def uncorrelated_pairs(positions: int, probability: float) -> Any:
    """The binomial law (14) of the number of uncorrelated pairs, as a scipy distribution. Its mean is (19)."""
    from scipy import stats

    return stats.binom(math.comb(positions, 2), probability)


def analyze(measurement: Measurement, options: Settings) -> Figures:
    from scipy import stats

    threshold = matrix_threshold(measurement.positions)
    centres = (_EDGES[1:] + _EDGES[:-1]) / 2

    def figures(band: Band) -> dict[str, Any]:
        magnitudes = np.sqrt(power_of(observations(measurement, band)))
        values = off_diagonal(correlation_matrix(magnitudes))
        fit = fit_noncentral_t(values)
        probability = stats.nct.cdf(threshold, *fit)
        pairs = uncorrelated_pairs(measurement.positions, probability)
        counts = np.linspace(pairs.ppf(1e-4), pairs.isf(1e-4), 41).round()
        return {
            "density": np.histogram(values, _EDGES, density=True)[0],
            "fitted_density": stats.nct.pdf(centres, *fit),
            **dict(zip(("freedom", "noncentrality", "location", "scale"), fit, strict=True)),
            "probability": probability,
            "counted_pairs": np.count_nonzero(values < threshold),
            "expected_pairs": pairs.mean(),
            "pairs_deviation": pairs.std(),
            "pairs": counts,
            "pairs_probability": pairs.pmf(counts),
        }

    shared = {"correlation": centres, "threshold": threshold, "all_pairs": math.comb(measurement.positions, 2)}
    return by_band(measurement, figures) | shared


_FIGURES = {
    "correlation": Figure("correlation of the magnitudes at two positions"),
    "density": Figure("probability density", "", (*BAND, "correlation"), plot="probability density"),
    "fitted_density": Figure("non-central t fit", "", (*BAND, "correlation"), plot="probability density"),
    "freedom": Figure("its degrees of freedom", "", BAND),
    "noncentrality": Figure("its non-centrality", "", BAND),
    "location": Figure("its location", "", BAND),
    "scale": Figure("its scale", "", BAND),
    "threshold": Figure("threshold (9)"),
    "probability": Figure("fitted probability of any value below it", "", BAND),
    "all_pairs": Figure("pairs of positions", "", (), "headline"),
    "counted_pairs": Figure("uncorrelated pairs, counted", "", BAND, "headline"),
    "expected_pairs": Figure("uncorrelated pairs, by the binomial model", "", BAND, "headline"),
    "pairs_deviation": Figure("the model's standard deviation", "", BAND),
    "pairs": Figure("uncorrelated pairs", "", BAND),
    "pairs_probability": Figure("their probability", "", (*BAND, "pairs")),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [
        Method(
            "correlation-distribution",
            "how the correlation between pairs of positions is distributed",
            analyze,
            figures=_FIGURES,
            fewest_positions=10,
            by_default=False,
            builds_matrix=True,
        )
    ]
