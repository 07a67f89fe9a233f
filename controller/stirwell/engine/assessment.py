"""What the sweeps so far say about a request. Live runs, replays and analyses all go through here, and so agree."""

import math
from collections.abc import Collection
from typing import Any

from stirwell.api import Floats, InputError, Values
from stirwell.api.units import format_hz
from stirwell.online import stop_rule
from stirwell.online.bands import choose_bands
from stirwell.online.estimator import FEWEST_FREQUENCIES, BandEstimate, Estimator
from stirwell.online.target import parse_target, uncertainty_db
from stirwell_protocol import BandFigures, Notice, Request, Result, Target
from stirwell_protocol.messages import Outcome

_REFLECTIONS = ("s11", "s22")
_AMPLE_FREQUENCIES = 100


def choose_parameter(wanted: str | None, available: Collection[str]) -> str:
    choices = [wanted.lower()] if wanted else ["s21", "power", *(available if len(available) == 1 else ())]
    for parameter in choices:
        if parameter in available:
            return parameter
    raise InputError(f"there is no {choices[0]} among {', '.join(available)}. Pick one of those with --parameter.")


class Assessment:
    def __init__(self, request: Request, frequency_hz: Floats, parameter: str, has_phase: bool) -> None:
        self.parameter = parameter
        self.measurand = request.measurand or ("stirred" if has_phase and parameter in _REFLECTIONS else "total")
        if self.measurand == "stirred" and not has_phase:
            raise InputError(f"the stirred power needs phase, and {parameter} has none. Use --measurand total.")
        self.target = None if request.target is None else Target(uncertainty=parse_target(request.target))
        self.bands = choose_bands(frequency_hz, request.bands)
        self._max_positions = request.max_positions
        self._points = len(frequency_hz)
        self._has_phase = has_phase
        self._estimator = Estimator(frequency_hz, self.bands, has_phase=has_phase, stirred_only=self.stirred_only)
        self._estimates: tuple[BandEstimate, ...] | None = None

    @property
    def stirred_only(self) -> bool:
        return self.measurand == "stirred"

    @property
    def positions(self) -> int:
        return self._estimator.positions

    @property
    def estimates(self) -> tuple[BandEstimate, ...]:
        if self._estimates is None:
            self._estimates = self._estimator.estimate()
        return self._estimates

    def add(self, values: Values) -> None:
        self._estimator.add(values)
        self._estimates = None

    def outcome(self) -> Outcome | None:
        """Why to stop now, or None to go on."""
        if self.target and stop_rule.target_met(self.estimates, self.positions, self.target.uncertainty):
            return "target_met"
        return "limit_reached" if self.positions == self._max_positions else None

    def positions_needed(self) -> int | None:
        assert self.target
        return stop_rule.positions_needed(self.estimates, self.positions, self.target.uncertainty)

    def band_figures(self) -> list[BandFigures]:
        if not self.positions:
            return [BandFigures(start_hz=band.start_hz, stop_hz=band.stop_hz) for band in self.bands]
        return [_figures(estimate) for estimate in self.estimates]

    def result(self, warnings: Collection[Notice], **more: Any) -> Result:
        return Result(
            parameter=self.parameter,
            measurand=self.measurand,
            target=self.target,
            positions=self.positions,
            points=self._points,
            bands=self.band_figures(),
            warnings=[*self._warnings(), *warnings],
            **more,
        )

    def _warnings(self) -> list[Notice]:
        warnings = [warning for estimate in self.estimates if (warning := self._band_warning(estimate))]
        if not self._has_phase:
            message = "the data have no phase, so the uncertainty is rough, and a weak direct ray cannot be seen."
            warnings.append(Notice(code="magnitude_only", message=message))
        return warnings

    def _band_warning(self, estimate: BandEstimate) -> Notice | None:
        band = f"{format_hz(estimate.band.start_hz)} to {format_hz(estimate.band.stop_hz)}"
        count = estimate.independent_frequencies
        if count is None:
            message = f"the sweeps do not change in {band}. Check that the stirrers turn."
            return Notice(code="no_change", message=message) if self.positions > 1 else None
        if count >= _AMPLE_FREQUENCIES:
            return None
        effect = "too few to estimate an uncertainty" if count < FEWEST_FREQUENCIES else "so its interval is wide"
        message = f"{band} holds about {count:.0f} independent frequencies, {effect}. A wider band would help."
        return Notice(code="few_frequencies", message=message)


def _figures(estimate: BandEstimate) -> BandFigures:
    figures = BandFigures(
        start_hz=estimate.band.start_hz,
        stop_hz=estimate.band.stop_hz,
        mean_power_db=10 * math.log10(estimate.mean_power) if estimate.mean_power > 0 else None,
        coherence_bandwidth_hz=estimate.coherence_bandwidth_hz,
        independent_frequencies=estimate.independent_frequencies,
        autocovariance=list(estimate.autocovariance),
    )
    if (uncertainty := estimate.uncertainty) is None:
        return figures
    return BandFigures.model_validate(
        figures.model_dump()
        | {
            "n_eff": uncertainty.value**-2,
            "uncertainty": uncertainty.value,
            "uncertainty_db": uncertainty_db(uncertainty.value),
            "uncertainty_interval": uncertainty.interval,
            "uncertainty_floor": uncertainty.floor,
            "k_factor": uncertainty.k_factor,
        }
    )
