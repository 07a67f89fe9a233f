"""Fixed steps on every axis (Pirkl et al., section IV)."""

from collections.abc import Iterator
from itertools import count
from typing import Annotated

from pydantic import Field

from stirwell.api import Axis, Degrees, InputError, OneOrMore, Plan, PlanRequest, Settings, hookimpl

# The paper's best pair, continued with primes that do not divide 360.
_STIRRER_STEPS_DEG = (7.0, 13.0, 17.0, 11.0, 19.0, 23.0)


class Options(Settings):
    steps_deg: Annotated[tuple[Degrees, ...], OneOrMore] | None = Field(
        None, alias="steps", description="one step per axis; by default 7, 13, 17 … degrees, and 0 for a turntable"
    )


def _default_steps_deg(axes: tuple[Axis, ...]) -> tuple[float, ...]:
    stirrers = iter(_STIRRER_STEPS_DEG * len(axes))
    return tuple(next(stirrers) if axis.role == "stirrer" else 0.0 for axis in axes)


def positions(request: PlanRequest, options: Options) -> Iterator[list[float]]:
    """Step until all axes are back at the start, from where the plan would repeat itself."""
    steps_deg = options.steps_deg or _default_steps_deg(request.axes)
    if len(steps_deg) != len(request.axes):
        raise InputError(f"linear.steps needs one step for each of {len(request.axes)} axes, but has {len(steps_deg)}.")
    for n in count():
        angles_deg = [axis.wrap(n * step) for axis, step in zip(request.axes, steps_deg, strict=True)]
        if n and angles_deg == [axis.wrap(0) for axis in request.axes]:
            if n == 1:
                raise InputError("these steps move no axis. Set others with linear.steps.")
            return
        yield angles_deg


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("linear", "fixed steps, until the axes are back at the start", positions, Options)]
