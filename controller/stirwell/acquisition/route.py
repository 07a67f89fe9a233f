"""A plan's positions, one by one, checked and within a time limit."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from itertools import islice

import numpy as np

from stirwell.acquisition.ordering import least_travel
from stirwell.api import Axis, Feedback, Floats, InputError, PlanRequest, Worker
from stirwell.api.errors import SettingError, describe
from stirwell.chamber.axes import check_position
from stirwell.config import paths_in
from stirwell.recorded.methods import Warn
from stirwell.registry import Registry
from stirwell.statistics.goal import DEFAULT_MAX_POSITIONS
from stirwell_protocol import Notice, Request

DEFAULT_PLAN = "auto"

_STEP_LIMIT_S = 30.0
_SURVEY_LIMIT_S = 2.0
_MOST_ORDERED = 5000

Position = tuple[float, ...]


def placement_sectors_deg(axes: Sequence[Axis]) -> list[float | None]:
    """For each axis, the angle within which the antennas count as being at one placement. None for a stirrer."""
    return [Feedback.placement_deg(axis) if axis.role == "turntable" else None for axis in axes]


def planned_positions(
    request: Request, axes: Sequence[Axis], registry: Registry, feedback: Feedback | None = None
) -> Iterator[Position]:
    """The positions of the request's plan, in the order asked for, each checked against the travel."""
    plan = registry.plans.named(request.plan or DEFAULT_PLAN)
    options = plan.options.parse(request.options.get(plan.name, {}), f"options.{plan.name}")
    proposed = plan.positions(
        PlanRequest(tuple(axes), request.max_positions, feedback if plan.adaptive else None), options
    )
    limit = request.max_positions or DEFAULT_MAX_POSITIONS
    checked = (check_position(axes, angles_deg) for angles_deg in islice(proposed, limit))
    if request.order == "travel":
        if plan.adaptive or limit > _MOST_ORDERED:
            raise SettingError(
                f"{{}} travel needs a fixed plan, such as lattice, of at most {_MOST_ORDERED} positions.", "order"
            )
        if fixed := list(checked):
            yield from map(tuple, least_travel(axes, np.array(fixed)).tolist())
    # A plan that comes as a list, as from a file, is checked whole before anything moves.
    yield from list(checked) if isinstance(proposed, Sequence) else checked


async def positions_from_file(
    request: Request, axes: Sequence[Axis], registry: Registry, worker: Worker
) -> list[Position] | None:
    """All positions of a fixed plan that reads a file. The run keeps them, since that file may change or go."""
    plan = registry.plans.named(request.plan or DEFAULT_PLAN)
    if plan.adaptive or not paths_in(plan.options.parse(request.options.get(plan.name, {}), f"options.{plan.name}")):
        return None
    with _blaming_the_plan():
        async with asyncio.timeout(_STEP_LIMIT_S):
            return await worker.run(list, planned_positions(request, axes, registry))


async def read_ahead(request: Request, registry: Registry, positions: Iterator[Position]) -> Floats | None:
    """The positions as an array. None for a plan that adapts, is slow or fails; the run itself reports a failure."""
    if not registry.plans.named(request.plan or DEFAULT_PLAN).adaptive:
        with Worker("plan survey") as worker, contextlib.suppress(Exception):
            async with asyncio.timeout(_SURVEY_LIMIT_S):
                return np.array(await worker.run(list, positions))
    return None


@contextlib.contextmanager
def _blaming_the_plan() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise SettingError(f"the plan failed ({describe(error)}). Choose another with {{}}.", "plan") from None


class Route:
    """A plan's way through its positions. The plan works one position ahead, on a thread of its own."""

    def __init__(self, positions: Iterator[Position], feedback: Feedback, worker: Worker) -> None:
        self.feedback = feedback
        self._positions = positions
        self._worker = worker
        self.advance()

    def advance(self) -> None:
        """Have the plan work out its next position."""
        self._upcoming: Future[Position | None] = self._worker.submit(next, self._positions, None)

    async def check(self) -> None:
        """A plan that cannot work says so before anything moves."""
        with _blaming_the_plan():
            if await self._draw() is None:
                raise SettingError("the plan has no positions. Choose another with {}.", "plan")

    async def upcoming(self, warn: Warn) -> Position | None:
        """The same until `advance`; None at the plan's end. A plan that fails has ended."""
        try:
            return await self._draw()
        except Exception as error:
            warn(Notice(code="plugin_failed", message=f"the plan failed, and so ended: {describe(error)}"))
            return None

    async def _draw(self) -> Position | None:
        if self._upcoming.done():
            return self._upcoming.result()
        async with asyncio.timeout(_STEP_LIMIT_S):
            return await asyncio.shield(asyncio.wrap_future(self._upcoming))
