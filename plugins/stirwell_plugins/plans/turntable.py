"""One sequence of stirrer positions, repeated at each turntable position (Xue et al., section III)."""

from collections.abc import Iterator
from itertools import islice

from pydantic import Field

from stirwell.api import InputError, Plan, PlanRequest, Settings, hookimpl
from stirwell_plugins.plans import spread


class Options(Settings):
    stirrer_positions: int = Field(default=50, ge=1, le=100_000, description="N_M")
    table_positions: int = Field(default=9, ge=1, le=3600, description="N_S")


def positions(request: PlanRequest, options: Options) -> Iterator[list[float]]:
    if request.stirrers("turntable") == len(request.axes):
        raise InputError('the turntable plan needs an axis with role = "turntable". Use the plan "auto".')
    stirrers = PlanRequest(tuple(axis for axis in request.axes if axis.role == "stirrer"), None)
    sequence = list(islice(spread.positions(stirrers, Settings()), options.stirrer_positions))
    for table in range(options.table_positions):
        for stirrer_angles in sequence:
            angles = iter(stirrer_angles)
            yield [
                next(angles) if axis.role == "stirrer" else axis.wrap(axis.span_deg * table / options.table_positions)
                for axis in request.axes
            ]


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("turntable", "a stirrer sequence at each of several turntable positions", positions, Options)]
