"""Every combination of evenly spaced stirrer angles (Pirkl et al., section IV)."""

from collections.abc import Iterator
from itertools import product

from stirwell.api import InputError, Plan, PlanRequest, Settings, hookimpl


def positions(request: PlanRequest, options: Settings) -> Iterator[list[float]]:
    count = request.fixed_count("grid")
    stirrers = request.stirrers("grid")
    side = int(count ** (1 / stirrers) + 1e-9)
    if side**stirrers != count:
        raise InputError(
            f"{count} positions do not fill a grid for {stirrers} stirrers. "
            f"Ask for {side**stirrers} or {(side + 1) ** stirrers}."
        )
    for cell in product(range(side), repeat=stirrers):
        yield request.turn_stirrers([index / side for index in cell])


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("grid", "√N × √N stirrer angles; needs the number of positions", positions)]
