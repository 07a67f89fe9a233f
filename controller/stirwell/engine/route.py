"""A plan's positions, one by one, checked and within a time limit."""

import asyncio
from collections.abc import Iterator, Sequence

from stirwell.api import Axis, InputError, PlanRequest, Worker
from stirwell.api.errors import describe
from stirwell.engine.methods import Warn
from stirwell.engine.positioner import check_position
from stirwell.registry import Registry
from stirwell_protocol import Notice, Request

DEFAULT_PLAN = "spread"

_STEP_LIMIT_S = 10.0

Position = tuple[float, ...]


def planned_positions(request: Request, axes: Sequence[Axis], registry: Registry) -> Iterator[Position]:
    plan = registry.plans.named(request.plan or DEFAULT_PLAN)
    options = plan.options.parse(request.options.get(plan.name, {}), f"options.{plan.name}")
    for angles_deg in plan.positions(PlanRequest(tuple(axes), request.max_positions), options):
        yield check_position(axes, angles_deg)


class Route:
    def __init__(self, positions: Iterator[Position], worker: Worker, warn: Warn) -> None:
        self._positions, self._worker, self._warn = positions, worker, warn
        self._first: Position | None = None

    async def open(self) -> None:
        """Draws the first position, so that a plan which cannot work says so before anything moves."""
        try:
            self._first = await self._draw()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the plan failed ({describe(error)}). Choose another with --plan.") from None
        if self._first is None:
            raise InputError("the plan has no positions. Choose another with --plan.")

    async def next(self) -> Position | None:
        """None at the plan's end. A plan that fails has ended."""
        first, self._first = self._first, None
        try:
            return first or await self._draw()
        except Exception as error:
            self._warn(Notice(code="plugin_failed", message=f"the plan failed, and so ended: {describe(error)}"))
            return None

    async def _draw(self) -> Position | None:
        return await asyncio.wait_for(self._worker.run(next, self._positions, None), _STEP_LIMIT_S)
