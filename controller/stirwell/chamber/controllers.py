"""A chamber's controllers, which move together and stop together."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Mapping, Sequence

from stirwell.api import Axis, InterlockError, Motion
from stirwell.chamber.interlocks import ControllerSupervisor, Interlocks
from stirwell.config.motion import Controller, MotionConfig
from stirwell.waiting import Interrupted, see_out

_Order = Callable[[], Awaitable[tuple[float, ...]]]


class Controllers:
    def __init__(self, config: MotionConfig, interlocks: Interlocks) -> None:
        self.angles_deg = [0.0] * len(config.axes)
        self.failure: Exception | None = None
        """A driver's fault leaves the angles unknown. Nothing moves after one."""
        self._controllers, self._interlocks = config.controllers, interlocks
        self._motions: list[Motion] = []
        self._failed: set[int] = set()

    async def open(self, stack: contextlib.AsyncExitStack) -> None:
        self._interlocks.forget_doors()
        for number, controller in enumerate(self._controllers):
            supervisor = ControllerSupervisor(self._interlocks, number)
            motion = await stack.enter_async_context(controller.driver.open(controller.settings, supervisor))
            self._motions.append(motion)
            await self._track(number, motion.halt)

    async def move(self, targets_deg: Mapping[int, float]) -> None:
        """Axes that are not named stay. Cancelling ramps all axes down before it returns."""

        def order(motion: Motion, controller: Controller) -> _Order:
            return lambda: motion.move([targets_deg.get(n, self.angles_deg[n]) for n in controller.indices])

        # A controller with nothing to do is asked too: it may be the one that watches the door, and be dead.
        await self._together(order, lambda axis, n: axis.zero != "hand" or n in targets_deg)

    async def home(self, axes: Sequence[int]) -> None:
        def order(motion: Motion, controller: Controller) -> _Order:
            return lambda: motion.home([own for own, n in enumerate(controller.indices) if n in axes])

        await self.move({})
        await self._together(order, lambda _, n: n in axes)

    async def _together(
        self, order: Callable[[Motion, Controller], _Order], concerns: Callable[[Axis, int], bool]
    ) -> None:
        if self.failure:
            raise self.failure
        tasks = [
            asyncio.create_task(self._track(number, order(self._motions[number], controller)))
            for number, controller in enumerate(self._controllers)
            if not controller.indices or any(map(concerns, controller.settings.axes, controller.indices))
        ]
        try:
            await asyncio.gather(*tasks)
        except BaseException as error:
            await see_out(asyncio.create_task(self._halt(tasks)))
            if self.failure:
                raise self.failure from None
            if isinstance(error, InterlockError) and self._interlocks.controls.held.is_set():
                raise Interrupted from None
            raise

    async def _halt(self, tasks: list[asyncio.Task[None]]) -> None:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        halts = [self._track(n, motion.halt) for n, motion in enumerate(self._motions) if n not in self._failed]
        await asyncio.gather(*halts, return_exceptions=True)

    async def _track(self, number: int, order: _Order) -> None:
        try:
            for index, angle_deg in zip(self._controllers[number].indices, await order(), strict=True):
                self.angles_deg[index] = angle_deg
        except InterlockError:
            raise
        except Exception as error:
            self._failed.add(number)
            self.failure = self.failure or error
            raise
