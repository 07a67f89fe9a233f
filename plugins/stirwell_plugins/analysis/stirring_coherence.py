"""How the correlation between two positions dies away with an echo's delay (Cozza, sections II and III)."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from stirwell.api import Complexes, Figure, Figures, Floats, Measurement, Method, hookimpl
from stirwell_plugins.analysis import decay_time
from stirwell_plugins.analysis.figures import CENTRE, WINDOW, gather, note_if

__all__ = ["fisher_interval", "fit_coherence", "lag_correlation", "time_correlation"]

_MOST_SHOWN = 100


class CoherenceOptions(decay_time.Options):
    keep_mean: bool = Field(default=False, description="leave the unstirred part in; the paper takes it out")


class Options(CoherenceOptions):
    lags: int = Field(default=3, ge=1, le=20, description="how many stirrer steps apart, at most; 3")


def time_correlation(sweeps: Complexes, lag: int) -> Floats:
    """The correlation of the echoes at positions `lag` steps apart: R(t; k) of equation (11).

    The delays are those of `impulse_responses`. The N × M sweeps are in even steps, and their mean is not taken out.
    """
    responses = decay_time.impulse_responses(sweeps)
    return np.asarray(
        np.mean(responses[:-lag].conj() * responses[lag:], axis=0).real / np.mean(abs(responses) ** 2, axis=0)
    )


def lag_correlation(sweeps: Complexes, lag: int) -> float:
    """The correlation of the field at positions `lag` steps apart, over all M frequencies: R(ν, k) of equation (16)."""
    return float(np.mean(sweeps[:-lag].conj() * sweeps[lag:]).real / np.mean(abs(sweeps) ** 2))


def fit_coherence(delay_s: Floats, correlation: Floats) -> tuple[float, float]:
    """Fit R_s·exp(−t/τ_s), equation (15), and return R_s and τ_s. They are NaN unless the delays resolve the decay."""
    from scipy.optimize import minimize_scalar

    def fit(log_time: float) -> tuple[float, float]:
        """The best R_s for that τ_s, and its sum of squares."""
        shape = np.exp(-delay_s / math.exp(log_time))
        initial = float(shape @ correlation / (shape @ shape))
        return initial, float(np.sum((initial * shape - correlation) ** 2))

    shortest = math.log(delay_s[1] - delay_s[0])
    longest = math.log(30 * delay_s[-1])
    log_time = minimize_scalar(lambda log: fit(log)[1], bounds=(shortest, longest), method="bounded").x
    initial = fit(log_time)[0]
    resolved = shortest + 0.4 < log_time < longest - 0.1 and 0.15 < initial < 1.5
    return (initial, math.exp(log_time)) if resolved else (math.nan, math.nan)


def fisher_interval(correlation: Floats, positions: int) -> Floats:
    """The 95% interval at one frequency, with the bounds last: (32), divided by √(N−3) as (31) requires."""
    reach = np.array([-1.96, 1.96]) / math.sqrt(positions - 3)
    return np.asarray(np.tanh(np.arctanh(np.clip(correlation, -1 + 1e-12, 1 - 1e-12))[..., None] + reach))


def _first_arrival(profile_db: Floats) -> int:
    """The bin after the last two before the peak that lie 9 dB below it. A single low bin may be a fade."""
    peak = int(profile_db.argmax())
    before = np.roll(profile_db, -peak)[::-1] < -9
    return peak - int(np.argmax(before & np.roll(before, -1)))


def coherences(measurement: Measurement, options: CoherenceOptions, lags: range) -> dict[str, Any]:
    """The figures of `decays`, with the fitted coherences and the measured correlations as arrays of windows × lags."""
    assert measurement.step_hz
    decays = decay_time.decays(measurement, options.window_hz)
    windows = decay_time.windows(measurement, options.window_hz)
    rows = []
    for columns, decay_s, profile_db in zip(windows, decays["decay_time_s"], decays["profile_db"], strict=True):
        sweeps = measurement.read(columns)
        if not options.keep_mean:
            sweeps -= sweeps.mean(axis=0)
        delay_s = np.arange(sweeps.shape[1]) / (sweeps.shape[1] * measurement.step_hz)
        # Delays count from the first arrival, and end 13 dB later, well before noise and aliases.
        arrival = _first_arrival(profile_db)
        curves = np.array([np.roll(time_correlation(sweeps, lag), -arrival) for lag in lags])
        used = (delay_s > 0) & (delay_s <= min(3 * decay_s, 0.8 * delay_s[-1])) & np.isfinite(decay_s)
        if used.sum() > 3:
            fits = np.array([fit_coherence(delay_s[used], curve[used]) for curve in curves])
        else:
            fits = np.full((len(curves), 2), math.nan)
        rows.append(
            {
                "initial_coherence": fits[:, 0],
                "coherence_time_s": fits[:, 1],
                "time_correlation": np.where(used, curves, np.nan),
                "correlation": [lag_correlation(sweeps, lag) for lag in lags],
                "notes": note_if(np.isnan(fits).any(), "some coherence times are too short or too long to resolve."),
            }
        )
    gathered = gather(rows)
    arrays = {key: np.array(values) for key, values in gathered.items()}
    return decays | arrays | {"delay_s": delay_s, "notes": decays["notes"] + gathered["notes"]}


def analyze(measurement: Measurement, options: Options) -> Figures:
    lags = range(1, min(options.lags, measurement.positions // 4) + 1)
    figures = coherences(measurement, options, lags)
    shown = slice(None, None, math.ceil(len(figures["delay_s"]) / _MOST_SHOWN))
    low, high = np.moveaxis(fisher_interval(figures["correlation"], measurement.positions), -1, 0)
    figures |= {
        "lag": list(lags),
        "delay_s": figures["delay_s"][shown],
        "time_correlation": figures["time_correlation"][..., shown].round(3),
        "correlation_low": low,
        "correlation_high": high,
        "first_coherence_time_s": figures["coherence_time_s"][:, 0],
    }
    return {key: figures[key] for key in (*_FIGURES, "notes")}


_FIGURES = {
    "centre_hz": CENTRE,
    "lag": Figure("lag", "steps"),
    "delay_s": Figure("delay", "s"),
    "time_correlation": Figure("correlation of the echoes", "", (*WINDOW, "lag", "delay_s")),
    "initial_coherence": Figure("initial coherence R_s", "", (*WINDOW, "lag")),
    "coherence_time_s": Figure("stirring coherence time", "s", (*WINDOW, "lag")),
    "first_coherence_time_s": Figure(
        "stirring coherence time at one step", "s", WINDOW, "headline", plot="stirring coherence time"
    ),
    "correlation": Figure(
        "measured correlation of the field", "", (*WINDOW, "lag"), plot="correlation between positions"
    ),
    "correlation_low": Figure("lower end of its 95% interval at one frequency", "", (*WINDOW, "lag")),
    "correlation_high": Figure("upper end", "", (*WINDOW, "lag")),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "how well the stirrer stirs, whatever the load"
    return [
        Method(
            "stirring-coherence",
            summary,
            analyze,
            Options,
            _FIGURES,
            needs=("phase", "even angles", "even frequencies"),
            fewest_positions=12,
            by_default=False,
        )
    ]
