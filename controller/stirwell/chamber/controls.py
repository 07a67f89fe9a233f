"""What an operator, the door and the emergency stop can do to a run."""

import asyncio
from collections.abc import Callable

from stirwell.api.errors import RefusedError

DOOR_OPENED = "the door was opened."


class Controls:
    def __init__(self, on_change: Callable[[], None] = lambda: None) -> None:
        self.aborted = asyncio.Event()
        self.held = asyncio.Event()
        """Paused or aborted: no axis may move."""
        self.released = asyncio.Event()
        """Not paused, or aborted."""
        self.released.set()
        self.occupied = asyncio.Event()
        """Someone may be inside: RF must be off."""
        self.reason: str | None = None
        """For a pause or an abort that no operator asked for."""
        self.prompt: str | None = None
        """What a person has been asked to do."""
        self.intrusions = 0
        """How often the door has opened unasked."""
        self._on_change = on_change
        self._confirmed = asyncio.Event()

    @property
    def paused(self) -> bool:
        return not self.released.is_set()

    def pause(self) -> None:
        if not self.aborted.is_set():
            self.held.set()
            self.released.clear()

    def continue_(self) -> None:
        if not self.aborted.is_set():
            self.reason = None
            self.held.clear()
            self.released.set()
            if self.prompt is None:
                self.occupied.clear()

    def abort(self, fault: str | None = None) -> None:
        if not self.aborted.is_set():
            self.reason = fault
        for event in (self.aborted, self.held, self.released):
            event.set()

    def take_over(self, earlier: "Controls") -> None:
        """A queued run must not move where the one before it might not."""
        if earlier.occupied.is_set():
            self.door_opened()
        elif earlier.paused:
            self.pause()

    def door_opened(self) -> None:
        self.occupied.set()
        if not self.aborted.is_set():
            self.intrusions += self.prompt is None
            self.reason = DOOR_OPENED
            self.pause()
            self._on_change()

    async def ask(self, request: str) -> None:
        """A pause cancels this, and the move asks again. The request stands meanwhile, and so does its answer."""
        if request != self.prompt:
            self.prompt = request
            self._confirmed.clear()
            self.occupied.set()
            self._on_change()
        await self._confirmed.wait()
        await self.released.wait()
        if not self.aborted.is_set():
            self.prompt = None
            self.occupied.clear()
            self._on_change()

    def confirm(self) -> None:
        if self.prompt is None:
            raise RefusedError("nobody has been asked to do anything.")
        self._confirmed.set()
        self.continue_()
