"""A request, understood: what is averaged, in which bands, and how well."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from stirwell.api import Band, Floats, InputError
from stirwell.api.units import DURATION, FREQUENCY, VOLUME
from stirwell.statistics.bands import choose_bands
from stirwell.statistics.estimator import Quantity
from stirwell.statistics.target import parse_coverage, parse_target
from stirwell_protocol import Request, Target
from stirwell_protocol.messages import Measurand

REFLECTIONS = ("s11", "s22")
DEFAULT_MAX_POSITIONS = 3600


def choose_parameter(wanted: str | None, available: Collection[str]) -> str:
    choices = [wanted.lower()] if wanted else ["s21", "power", *(available if len(available) == 1 else ())]
    for parameter in choices:
        if parameter in available:
            return parameter
    raise InputError(
        f"there is no {choices[0]} among {', '.join(available)}. Pick one of those with --parameter; "
        "a run measures those in vna.parameters."
    )


def measurand_of(wanted: Measurand | None, parameter: str, has_phase: bool) -> Measurand:
    return wanted or ("stirred" if has_phase and parameter in REFLECTIONS else "total")


def standard_target(text: str, coverage: float | None) -> float:
    """With a coverage factor, the text is the expanded uncertainty."""
    if coverage and "sample" in text.lower():
        raise InputError("a count of samples has no coverage. Give the target in dB or %, or leave --coverage out.")
    return parse_target(text) / (coverage or 1)


def coverage_factor(request: Request) -> float | None:
    return None if request.coverage is None else parse_coverage(request.coverage)


def time_limit_s(request: Request) -> float | None:
    limit_s = None if request.max_time is None else DURATION.parse(request.max_time)
    if limit_s is not None and limit_s <= 0:
        raise InputError(f'a time limit of "{request.max_time}" leaves no time. Give one such as "2 h".')
    return limit_s


@dataclass(frozen=True)
class Goal:
    parameter: str
    quantity: Quantity
    bands: tuple[Band, ...]
    coverage: float | None
    target: Target | None
    targets: tuple[float, ...]
    """The standard uncertainty for each band; empty in an analysis."""
    max_positions: int | None
    whole_plan: bool
    volume_m3: float | None

    @classmethod
    def of(cls, request: Request, frequency_hz: Floats, parameter: str, has_phase: bool) -> Self:
        measurand = measurand_of(request.measurand, parameter, has_phase)
        if measurand == "stirred" and not has_phase:
            raise InputError(f"the stirred power needs phase, and {parameter} has none. Use --measurand total.")
        stirring_hz = FREQUENCY.parse(request.frequency_stirring or "0 Hz")
        if stirring_hz < 0:
            raise InputError("frequency stirring takes a positive bandwidth, such as 10MHz.")
        coverage = coverage_factor(request)

        written = [text.split(":", 2) for text in request.bands] if isinstance(request.bands, list) else []
        bands = choose_bands(frequency_hz, [":".join(parts[:2]) for parts in written] or request.bands)
        target, targets = None, []
        if request.target is not None:
            target = Target(uncertainty=standard_target(request.target, coverage), coverage=coverage)
            own = [parts[2] if parts[2:] else request.target for parts in written] or [request.target] * len(bands)
            targets = [standard_target(text, coverage) for text in own]
        volume_m3 = None if request.volume is None else VOLUME.parse(request.volume)
        if volume_m3 is not None and volume_m3 <= 0:
            raise InputError('the volume must lie above zero. Give one such as "45 m3".')
        quantity = Quantity(has_phase, measurand == "stirred", stirring_hz, request.k_bound)
        limits = request.max_positions, bool(request.whole_plan)
        return cls(parameter, quantity, bands, coverage, target, tuple(targets), *limits, volume_m3)

    @property
    def measurand(self) -> Measurand:
        return "stirred" if self.quantity.stirred_only else "total"
