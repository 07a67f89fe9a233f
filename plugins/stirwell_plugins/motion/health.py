"""Whether a controller still works, and the watch that finds out while its axes rest."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from stirwell.api import DeviceError, Supervisor


class Health:
    """Keeps the first failure of a controller, and tells the chamber of it at once."""

    def __init__(self, supervisor: Supervisor) -> None:
        self.failure: DeviceError | None = None
        self._supervisor = supervisor
        self._in_use = False

    def fail(self, error: DeviceError) -> DeviceError:
        """Note a failure, and return the one to raise. The chamber is not told while the driver opens or closes."""
        if self.failure is None:
            self.failure = error
            if self._in_use:
                self._supervisor.lost(error)
        return self.failure

    def raise_if_failed(self) -> None:
        if self.failure:
            raise self.failure

    @contextlib.asynccontextmanager
    async def in_use(self, watch: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
        """Mark the time between opening and closing, and run `watch` meanwhile. Its DeviceError is a failure."""
        self.raise_if_failed()
        self._in_use = True
        # Not in a TaskGroup, which would wrap the caller's own exceptions in a group.
        watching = asyncio.create_task(self._run(watch))
        try:
            yield
        finally:
            self._in_use = False
            watching.cancel()
            await asyncio.wait([watching])
            if not watching.cancelled():
                watching.result()

    async def _run(self, watch: Callable[[], Awaitable[None]]) -> None:
        try:
            await watch()
        except DeviceError as error:
            self.fail(error)
