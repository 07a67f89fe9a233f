"""A chamber's controllers, which move together and stop together."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator, Mapping, Sequence
from typing import Any

from stirwell.chamber.controller import Controller, Owner
from stirwell.config.motion import MotionConfig
from stirwell.waiting import see_out


class Controllers:
    """Angles here are as each driver counts them, and are listed by the chamber's index of the axis."""

    def __init__(self, config: MotionConfig, owner: Owner) -> None:
        self._axes = config.axes
        self._all = [Controller(each, owner) for each in config.controllers]

    def __iter__(self) -> Iterator[Controller]:
        return iter(self._all)

    def of_axis(self, index: int) -> Controller:
        return next(controller for controller in self._all if index in controller.indices)

    @property
    def angles_deg(self) -> list[float]:
        angles_deg = [0.0] * len(self._axes)
        for controller in self._all:
            for index, angle_deg in zip(controller.indices, controller.angles_deg, strict=True):
                angles_deg[index] = angle_deg
        return angles_deg

    @property
    def door_open(self) -> bool:
        return any(controller.door_open for controller in self._all)

    @property
    def failures(self) -> list[Exception]:
        """Why each controller that is not open has failed."""
        return [controller.failure for controller in self._all if controller.failure]

    async def move(self, targets_deg: Mapping[int, float]) -> None:
        """Move these axes, and leave the others. Cancelling ramps all axes down before it returns."""

        def is_asked(index: int) -> bool:
            # A controller with nothing to do is asked too: it may be the one that watches the door, and be dead.
            return index in targets_deg or self._axes[index].zero != "hand"

        await self._together(lambda controller: controller.move(targets_deg), is_asked)

    async def home(self, indices: Sequence[int]) -> None:
        await self.move({})
        await self._together(lambda controller: controller.home(indices), lambda index: index in indices)

    async def halt(self) -> None:
        await asyncio.gather(*(controller.halt() for controller in self._all))

    async def halt_idle(self) -> None:
        """Halt those that are in no call. A stop cuts the calls of the others short, which halts them."""
        await asyncio.gather(*(controller.halt() for controller in self._all if not controller.is_busy))

    async def close(self) -> None:
        await asyncio.gather(*(controller.close() for controller in self._all))

    async def _together(
        self, order: Callable[[Controller], Coroutine[Any, Any, None]], is_asked: Callable[[int], bool]
    ) -> None:
        calls = [
            asyncio.create_task(order(controller))
            for controller in self._all
            if not controller.indices or any(map(is_asked, controller.indices))
        ]
        try:
            await asyncio.gather(*calls)
        except BaseException:
            await see_out(asyncio.create_task(self._cut_short(calls)))
            raise

    async def _cut_short(self, calls: list[asyncio.Task[None]]) -> None:
        for call in calls:
            call.cancel()
        await asyncio.gather(self.halt(), *calls, return_exceptions=True)
