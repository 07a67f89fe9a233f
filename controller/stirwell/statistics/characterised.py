"""What a characterisation has found of the difference between placements, for runs that cannot see it themselves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from stirwell.api import InputError
from stirwell.statistics.placements import PlacementSpread
from stirwell.statistics.uncertainty import Variance
from stirwell_protocol.messages import Measurand


class CharacterisedSpread(BaseModel):
    """The relative standard deviation between placements of one measurand in one band, as files hold it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    parameter: str
    measurand: Measurand
    start_hz: float
    stop_hz: float
    value: float
    interval: tuple[float, float]
    placements: int = Field(ge=2)
    job_id: str

    @model_validator(mode="after")
    def _check_interval(self) -> Self:
        if not 0 <= self.interval[0] <= self.value <= self.interval[1] < 1e6:
            raise ValueError("the value must lie within its interval")
        return self

    def is_replaced_by(self, newer: "CharacterisedSpread") -> bool:
        same_quantity = (self.parameter, self.measurand) == (newer.parameter, newer.measurand)
        return same_quantity and self.start_hz <= newer.stop_hz and newer.start_hz <= self.stop_hz


def parse_spreads(rows: Iterable[Mapping[str, Any]]) -> list[CharacterisedSpread]:
    try:
        return [CharacterisedSpread.model_validate(row) for row in rows]
    except ValidationError as error:
        raise InputError(f"it holds a faulty spread between placements ({error.errors()[0]['msg']})") from None


def spreads_of(
    characterised: Sequence[CharacterisedSpread], parameter: str, measurand: Measurand
) -> tuple[PlacementSpread, ...]:
    """Those that apply to a run, in the estimator's form."""
    spreads = []
    for each in characterised:
        if (each.parameter, each.measurand) == (parameter, measurand):
            variance = Variance(each.value**2, each.interval[0] ** 2, each.interval[1] ** 2)
            spreads.append(PlacementSpread(each.start_hz, each.stop_hz, variance, each.placements))
    return tuple(spreads)
