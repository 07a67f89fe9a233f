"""Keeping the controllers open, and getting a stop to each of them, whether or not a job is moving it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from stirwell.chamber.controllers import Controllers
from stirwell.waiting import alongside, see_out

_RETRY_S = 1.0
_LEAST_BETWEEN_OPENINGS_S = 0.1


class Connections:
    def __init__(self, controllers: Controllers, is_latched: Callable[[], bool], on_tried: Callable[[], None]) -> None:
        """`is_latched` tells whether the emergency stop is, and `on_tried` follows each round of openings."""
        self._controllers = controllers
        self._is_latched = is_latched
        self._on_tried = on_tried
        self._halt_wanted = asyncio.Event()
        self._opening_wanted = asyncio.Event()
        self._one_round = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        try:
            await self.open_missing()
            async with alongside(self._halt_at_every_stop()), alongside(self._keep_open()):
                yield
        finally:
            await self._controllers.close()

    def pass_on_stop(self) -> None:
        """Have every controller halted. One that is lost is opened for that."""
        self._halt_wanted.set()
        self._opening_wanted.set()

    async def open_missing(self) -> None:
        """Open each controller that is not open, which halts it and asks it for its inputs afresh."""
        async with self._one_round:
            await self._open_missing()

    async def open_afresh(self, before_closing: Callable[[], None]) -> None:
        """Close all controllers and open them again, which clears their own latches."""
        async with self._one_round:
            before_closing()
            await self._controllers.close()
            await self._open_missing()

    async def _open_missing(self) -> None:
        for controller in self._controllers:
            would_clear_its_latch = self._is_latched() and controller.watches_inputs
            if controller.needs_opening and not would_clear_its_latch:
                await controller.open()
        self._on_tried()

    async def _halt_at_every_stop(self) -> None:
        while True:
            await self._halt_wanted.wait()
            self._halt_wanted.clear()
            await see_out(asyncio.create_task(self._controllers.halt_idle()))

    async def _keep_open(self) -> None:
        """Open a lost controller again at every stop, and one that is awaited until it answers.

        The others are left alone between stops, since each try sends a halt, and a person may be bringing the axis
        back from its panel.
        """
        while True:
            keeps_trying = any(controller.is_awaited for controller in self._controllers)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_S if keeps_trying else None):
                    await self._opening_wanted.wait()
            self._opening_wanted.clear()
            if self._controllers.failures:
                await self.open_missing()
                await asyncio.sleep(_LEAST_BETWEEN_OPENINGS_S)
