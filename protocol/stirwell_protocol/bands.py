"""The figures of one band, as a result and a progress message hold them."""

from typing import Self

from pydantic import BaseModel, ConfigDict


class _Figures(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class UncertaintyTerms(_Figures):
    """Relative standard uncertainties, whose squares add up to the square of the band's uncertainty."""

    stirring: float
    unstirred: float
    few_modes: float
    placement: float | None = None
    """None if the difference between placements of the antennas is not known, and so is left out."""


class PlacementFigures(_Figures):
    """The relative standard deviation of the measurand between placements, beyond what stirring explains."""

    value: float
    interval: list[float]
    placements: int
    """How many it was measured with."""
    source: str
    """`run`, or `characterisation`."""


class BandFigures(_Figures):
    start_hz: float
    stop_hz: float
    target: float | None = None
    met: bool | None = None
    verdict: str | None = None
    n_eff: float | None = None
    uncertainty: float | None = None
    uncertainty_db: float | None = None
    expanded_uncertainty_db: float | None = None
    uncertainty_interval: list[float] | None = None
    uncertainty_floor: float | None = None
    uncertainty_terms: UncertaintyTerms | None = None
    placements: int | None = None
    placement_spread: PlacementFigures | None = None
    scatter: float | None = None
    k_factor: float | None = None
    modal_overlap: float | None = None
    snr_db: float | None = None
    mean_power_db: float | None = None
    coherence_bandwidth_hz: float | None = None
    independent_frequencies: float | None = None
    autocovariance: list[float] = []

    def as_not_met(self) -> Self:
        """The same figures for a run that was cut short, and so meets no target whatever they are."""
        verdict = "Not met: the run was cut short." if self.met else self.verdict
        return self.model_copy(update={"met": False, "verdict": verdict})
