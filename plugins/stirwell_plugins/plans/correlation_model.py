"""A model of how positions correlate, fitted to a run's first sweeps. It only steers; the stop rule does not use it.

    r = (s / (1 + Σ x_k over stirrers) + 1 − s) · 2^(−Σ x_k over turntables)        x_k = (d_k / θ_k)²

s is the stirred share of the power, and θ_k the angle at which axis k alone halves the correlation. The stirrers' part
is Cozza's equation 21. d is the chord of the angle, so that it comes round after a turn. A stirrer's levels off beyond
the angle w, since a paddle that has moved clear of its old place cannot change more.
"""

from dataclasses import dataclass

import numpy as np

from stirwell.api import Complexes, Floats, Values

_PRIOR_STIRRER_DEG = 5.0
_PRIOR_TURNTABLE_DEG = 20.0
_PRIOR_LEVELLING_DEG = 30.0
_PRIOR_ODDS = 20.0  # of stirred to unstirred power
_PRIOR_WEIGHT = 0.003


def squared_chords(offsets_deg: Floats) -> Floats:
    return np.asarray(np.degrees(2 * np.sin(np.radians(offsets_deg) / 2)) ** 2)


@dataclass(frozen=True)
class CorrelationModel:
    half_angles_deg: Floats
    levelling_deg: float
    stirred_share: float
    is_stirrer: Values

    def correlation(self, chords: Floats, stirred_only: bool = False) -> Floats:
        """The correlation of two positions, from the squared chords between their angles, with the axes last."""
        weights = self.half_angles_deg**-2.0
        levelled = self.levelling_deg**2 * -np.expm1(-chords / self.levelling_deg**2)
        stirred = 1 / (1 + levelled @ (weights * self.is_stirrer))
        share = 1.0 if stirred_only else self.stirred_share
        return np.asarray((share * stirred + 1 - share) * np.exp2(-chords @ (weights * ~self.is_stirrer)))

    @classmethod
    def fit(cls, angles_deg: Floats, sweeps: Complexes, is_stirrer: Values) -> "CorrelationModel":
        """Fit 1 − r of every pair of sweeps, by Gauss–Newton on its relative error. An idle axis keeps its prior."""
        sweeps = sweeps / np.sqrt(np.mean(abs(sweeps) ** 2, axis=0) + 1e-300)
        products = (sweeps @ sweeps.conj().T).real / sweeps.shape[1]
        first, second = np.triu_indices(len(sweeps), 1)
        changes = np.maximum((products[first, first] + products[second, second]) / 2 - products[first, second], 1e-9)
        chords = squared_chords(angles_deg[first] - angles_deg[second])
        weights = 1 / (second - first)  # near pairs set the step, and far ones are many

        def model(logs: Floats) -> "CorrelationModel":
            return cls(np.exp(logs[:-2]), float(np.exp(logs[-2])), float(1 / (1 + np.exp(-logs[-1]))), is_stirrer)

        def log_changes(logs: Floats) -> Floats:
            return np.asarray(np.log(1 - model(logs).correlation(chords) + 1e-9))

        prior = np.log(
            [*np.where(is_stirrer, _PRIOR_STIRRER_DEG, _PRIOR_TURNTABLE_DEG), _PRIOR_LEVELLING_DEG, _PRIOR_ODDS]
        )
        logs = prior.copy()
        unit = np.eye(len(prior))
        for _ in range(40):
            expected = log_changes(logs)
            slopes = np.array([log_changes(logs + 1e-4 * step) - expected for step in unit]) / 1e-4
            gradient = slopes @ (weights * (changes / np.exp(expected) - 1)) - _PRIOR_WEIGHT * (logs - prior)
            logs += np.clip(np.linalg.solve((slopes * weights) @ slopes.T + 0.02 * unit, gradient), -0.5, 0.5)
        return model(logs)
