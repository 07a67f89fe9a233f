"""The reference antenna method as two runs that share one target for the efficiency."""

import math
from pathlib import Path
from typing import Any

from stirwell.acquisition.run import settle_request
from stirwell.api import InputError
from stirwell.config import Config
from stirwell.recorded import analysis, files
from stirwell.registry import Registry
from stirwell.statistics.goal import coverage_factor, standard_target
from stirwell_protocol import Request

_METHOD = "efficiency"


class Substitution:
    """u(η)² = u(reference's efficiency)² + u(reference run)² + u(antenna run)² (Xue et al., equation 7)."""

    def __init__(self, request: Request, config: Config, registry: Registry) -> None:
        self._request, self._registry = settle_request(request, config, registry), registry
        options: Any = registry.methods.named(_METHOD).options.parse(self._request.options.get(_METHOD, {}), _METHOD)
        self.reference: Path | None = options.reference
        if isinstance(request.bands, list) and any(text.count(":") > 1 for text in request.bands):
            raise InputError("an efficiency has one target for all bands. Leave the bands' own targets out.")
        coverage = coverage_factor(request)
        self._budget = (
            standard_target(str(request.target), coverage) ** 2 - options.largest_reference_uncertainty() ** 2
        )
        if self._budget <= 0:
            raise InputError("the reference's own uncertainty uses up the whole target. Ask for a larger one.")

    def reference_request(self) -> Request:
        """It may use half of what the reference's own uncertainty leaves."""
        return self._with(target=_percent(self._budget / 2), methods=[])

    def antenna_request(self) -> Request:
        """It gets all that the reference run left, band by band."""
        assert self.reference
        source = files.open_source(self.reference, self._registry)
        bands, left = [], []
        for band in analysis.analyze(source, self._with(target=None, methods=[]), self._registry).bands:
            # An upper end beyond 2% is one that the stop rule has already allowed for.
            spent = (
                min(band.uncertainty_interval[1], 1.02 * band.uncertainty)
                if band.uncertainty_interval and band.uncertainty
                else 1
            )
            if spent**2 >= self._budget:
                raise InputError(f"{self.reference} alone uses up the target. Measure the reference for longer.")
            left.append(self._budget - spent**2)
            bands.append(f"{band.start_hz!r}Hz:{band.stop_hz!r}Hz:{_percent(left[-1])}")
        options = dict(self._request.options)
        options[_METHOD] = {**options.get(_METHOD, {}), "reference": str(self.reference)}
        return self._with(
            target=_percent(min(left)), bands=bands, options=options, methods=[_METHOD, *(self._request.methods or ())]
        )

    def _with(self, **changes: object) -> Request:
        return self._request.model_copy(update={"coverage": None, **changes})


def _percent(variance: float) -> str:
    return f"{100 * math.sqrt(variance):.4g}%"
