"""A request, understood: what is averaged, in which bands, and how well."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

from stirwell.api import Band, Floats, InputError
from stirwell.api.errors import SettingError
from stirwell.api.units import DURATION, FREQUENCY, VOLUME
from stirwell.statistics.bands import choose_bands
from stirwell.statistics.characterised import CharacterisedSpread, spreads_of
from stirwell.statistics.estimator import Quantity
from stirwell.statistics.target import parse_coverage, parse_target
from stirwell_protocol import Request, Target
from stirwell_protocol.messages import Measurand

REFLECTIONS = ("s11", "s22")
TRANSMISSIONS = ("s21", "s12")
DEFAULT_MAX_POSITIONS = 3600


def choose_parameter(wanted: str | None, available: Collection[str]) -> str:
    """Pick the parameter to average: the one asked for, or else s21, the power, s12, or the only one there is."""
    choices = [wanted.lower()] if wanted else ["s21", "power", "s12"]
    if not wanted and len(available) == 1:
        choices += available
    for parameter in choices:
        if parameter in available:
            return parameter
    raise SettingError(
        f"there is no {choices[0]} among {', '.join(available)}. Pick one of those with {{}}; "
        "a run measures those in vna.parameters.",
        "parameter",
    )


def measurand_of(wanted: Measurand | None, parameter: str, has_phase: bool) -> Measurand:
    return wanted or ("stirred" if has_phase and parameter in REFLECTIONS else "total")


def standard_target(text: str, coverage: float | None) -> float:
    """The standard uncertainty that a target asks for. With a coverage factor, the text is the expanded uncertainty."""
    if coverage and "sample" in text.lower():
        raise SettingError(
            "a count of samples has no coverage. Give the target in dB or %, or leave {} out.", "coverage"
        )
    return parse_target(text) / (coverage or 1)


def coverage_factor(request: Request) -> float | None:
    return None if request.coverage is None else parse_coverage(request.coverage)


def time_limit_s(request: Request) -> float | None:
    limit_s = None if request.max_time is None else DURATION.parse(request.max_time)
    if limit_s is not None and limit_s <= 0:
        raise InputError(f'a time limit of "{request.max_time}" leaves no time. Give one such as "2 h".')
    return limit_s


def _bands_and_their_targets(request: Request, frequency_hz: Floats) -> tuple[tuple[Band, ...], list[str | None]]:
    """A band that is written as START:STOP:TARGET has a target of its own. For any other, that is None."""
    if not isinstance(request.bands, list) or not request.bands:
        bands = choose_bands(frequency_hz, request.bands)
        return bands, [None] * len(bands)
    written = [text.split(":", 2) for text in request.bands]
    bands = choose_bands(frequency_hz, [":".join(parts[:2]) for parts in written])
    return bands, [parts[2] if len(parts) == 3 else None for parts in written]


@dataclass(frozen=True)
class Goal:
    """What a run or an analysis is to find out."""

    parameter: str
    quantity: Quantity
    bands: tuple[Band, ...]
    coverage: float | None
    target: Target | None
    targets: tuple[float, ...]
    """The standard uncertainty for each band; empty in an analysis."""
    max_positions: int | None
    whole_plan: bool

    @classmethod
    def of(
        cls,
        request: Request,
        frequency_hz: Floats,
        parameter: str,
        has_phase: bool,
        characterised: Sequence[CharacterisedSpread] = (),
    ) -> Self:
        """Check a request against the sweep. `characterised` is what the chamber knows of its placements."""
        measurand = measurand_of(request.measurand, parameter, has_phase)
        if measurand == "stirred" and not has_phase:
            raise SettingError(f"the stirred power needs phase, and {parameter} has none. Use {{}} total.", "measurand")
        stirring_hz = FREQUENCY.parse(request.frequency_stirring or "0 Hz")
        if stirring_hz < 0:
            raise InputError("frequency stirring takes a positive bandwidth, such as 10MHz.")
        volume_m3 = None if request.volume is None else VOLUME.parse(request.volume)
        if volume_m3 is not None and volume_m3 <= 0:
            raise InputError('the volume must lie above zero. Give one such as "45 m3".')
        quantity = Quantity(
            has_phase,
            stirred_only=measurand == "stirred",
            stirring_hz=stirring_hz,
            k_bound=request.k_bound,
            is_transmission=parameter in TRANSMISSIONS,
            volume_m3=volume_m3,
            placement_spreads=spreads_of(characterised, parameter, measurand),
        )

        coverage = coverage_factor(request)
        bands, own_targets = _bands_and_their_targets(request, frequency_hz)
        target = None
        targets: tuple[float, ...] = ()
        if request.target is not None:
            target = Target(uncertainty=standard_target(request.target, coverage), coverage=coverage)
            texts = [request.target if own is None else own for own in own_targets]
            targets = tuple(standard_target(text, coverage) for text in texts)
        whole_plan = bool(request.whole_plan)
        return cls(parameter, quantity, bands, coverage, target, targets, request.max_positions, whole_plan)

    @property
    def volume_m3(self) -> float | None:
        return self.quantity.volume_m3

    @property
    def measurand(self) -> Measurand:
        return "stirred" if self.quantity.stirred_only else "total"
