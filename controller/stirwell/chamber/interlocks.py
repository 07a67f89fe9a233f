"""The door and the emergency stop, as any controller reports them."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from stirwell.api import DeviceError, Interlock
from stirwell.api.errors import RefusedError
from stirwell.chamber.controls import Controls

STOPPED = "the emergency stop has tripped, or its wire is broken."
DOOR_OPEN = "the door is open, or the wire to its switch is broken."


class Interlocks:
    def __init__(self, on_change: Callable[[], None] = lambda: None) -> None:
        self.controls = Controls()
        """Of whatever moves the axes now."""
        self.stopped = False
        """Latched: releasing the button does not clear it."""
        self._open_doors: set[int] = set()
        self._on_change = on_change

    @property
    def door_open(self) -> bool:
        return bool(self._open_doors)

    def report(self, controller: int, interlock: Interlock, tripped: bool) -> None:
        if interlock == "door" and tripped:
            self._open_doors.add(controller)
            self.controls.door_opened()
        elif interlock == "door":
            self._open_doors.discard(controller)
        elif tripped:
            self.stopped = True
            self.controls.occupied.set()
            self.controls.abort(STOPPED)
        self._on_change()

    def forget_doors(self) -> None:
        """For when the controllers close. They report afresh as they open."""
        self._open_doors.clear()

    def require_clear(self) -> None:
        if self.stopped:
            raise RefusedError(f"{STOPPED} Release it. A daemon then needs: stirwell reset.")
        if self.door_open:
            raise RefusedError(f"{DOOR_OPEN} Close it first.")


@dataclass(frozen=True)
class ControllerSupervisor:
    interlocks: Interlocks
    controller: int

    def report(self, interlock: Interlock, tripped: bool) -> None:
        self.interlocks.report(self.controller, interlock, tripped)

    async def ask(self, request: str) -> None:
        await self.interlocks.controls.ask(request)

    def lost(self, error: DeviceError) -> None:
        self.interlocks.controls.abort(str(error))

    def slipped(self, message: str) -> None:
        logging.getLogger(__name__).warning("%s", message)
