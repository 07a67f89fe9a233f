"""The figures of one band, as a result and a progress message hold them."""

from typing import Self

from pydantic import BaseModel, ConfigDict


class _Figures(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class UncertaintyTerms(_Figures):
    """Relative standard uncertainties, whose squares add up to the square of the band's uncertainty."""

    stirring: float
    """From the finite number of positions, and their correlation."""
    unstirred: float
    """From the part of the field that is the same at every position."""
    few_modes: float
    """From fading that is deeper than in a Gaussian field."""
    placement: float | None = None
    """From the difference between placements of the antennas. Nil if that is not known, and so is left out."""


class PlacementFigures(_Figures):
    """The relative standard deviation of the measurand between placements, beyond what stirring explains."""

    value: float
    """The relative standard deviation, as a linear ratio."""
    interval: list[float]
    """The two ends of its 90% interval."""
    placements: int
    """How many it was measured with."""
    source: str
    """Where it was measured: `run`, or `characterisation`."""


class BandFigures(_Figures):
    start_hz: float
    """The band's first measured frequency, in hertz."""
    stop_hz: float
    """Its last measured frequency, in hertz."""
    target: float | None = None
    """The relative standard uncertainty to reach in this band, as a linear ratio."""
    met: bool | None = None
    """Whether it was reached."""
    verdict: str | None = None
    """One sentence that says so, or why not."""
    n_eff: float | None = None
    """The effective number of independent samples, 1/u²."""
    uncertainty: float | None = None
    """u, the relative standard uncertainty of the mean power at one frequency, as a linear ratio."""
    uncertainty_db: float | None = None
    """10·log10(1 + u), in decibels."""
    expanded_uncertainty_db: float | None = None
    """10·log10(1 + k·u) in decibels, if a coverage was given."""
    uncertainty_interval: list[float] | None = None
    """The two ends of a 90% interval for u."""
    uncertainty_floor: float | None = None
    """What u tends to, however many positions follow."""
    uncertainty_terms: UncertaintyTerms | None = None
    """The parts of u, by their cause."""
    placements: int | None = None
    """The number of placements of the antennas in the run."""
    placement_spread: PlacementFigures | None = None
    """What the term for the placement rests on."""
    scatter: float | None = None
    """The relative scatter of the mean power about its trend over frequency."""
    k_factor: float | None = None
    """The unstirred over the stirred power, over all positions, as a linear ratio."""
    modal_overlap: float | None = None
    """The lowest estimate of the number of modes within the width of one. Nil if nothing shows it."""
    snr_db: float | None = None
    """The measurand over the noise, in decibels. Only a live run knows it."""
    mean_power_db: float | None = None
    """The measurand averaged over the band, in decibels."""
    coherence_bandwidth_hz: float | None = None
    """In hertz, one-sided, at a field correlation of 0.5. Nil if the step cannot show it."""
    independent_frequencies: float | None = None
    """M′, the number of independent frequencies in the band."""
    autocovariance: list[float] = []
    """Over position from lag 0: the real part for the field, or that of the power without phase."""

    def as_not_met(self) -> Self:
        """The same figures for a run that was cut short, and so meets no target whatever they are."""
        verdict = "Not met: the run was cut short." if self.met else self.verdict
        return self.model_copy(update={"met": False, "verdict": verdict})
