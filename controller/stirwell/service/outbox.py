"""Messages waiting for the broker. Putting one in never waits, so a slow broker cannot slow a run."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from stirwell_protocol import State

_MOST_BYTES = 16_000_000
_MOST_MESSAGES = 1000
_DROPPED_FIRST = ("sweep", "progress", "event", "reply")  # in this order. The run file has every sweep
_ROUTINE = ("state", "progress", "sweep")


@dataclass(frozen=True, eq=False)
class Outgoing:
    """An encoded message."""

    kind: str
    """The end of its topic, such as `sweep` or `reply/bench`."""
    payload: bytes
    run_id: str | None = None
    state: State | None = None
    """The message itself, if it is a state."""
    queued_s: float = field(default_factory=time.monotonic)


class Outbox:
    """A queue of bounded size. When it overflows, the message that is needed least goes to `on_overflow`."""

    def __init__(self, on_overflow: Callable[[Outgoing], None]) -> None:
        self._on_overflow = on_overflow
        self._messages: deque[Outgoing] = deque()
        self._bytes = 0
        self._filled = asyncio.Event()
        self._emptied = asyncio.Event()
        self._emptied.set()

    def __iter__(self) -> Iterator[Outgoing]:
        return iter(self._messages)

    def put(self, message: Outgoing) -> None:
        self._messages.append(message)
        self._bytes += len(message.payload)
        self._emptied.clear()
        self._filled.set()
        while self._bytes > _MOST_BYTES or len(self._messages) > _MOST_MESSAGES:
            dropped = self._least_needed()
            self.remove(dropped)
            self._on_overflow(dropped)

    async def oldest(self) -> Outgoing:
        """Wait for a message. It stays until it is removed, so that it is sent again if the link breaks first."""
        while not self._messages:
            await self._filled.wait()
        return self._messages[0]

    def remove(self, message: Outgoing) -> None:
        if message in self._messages:
            self._messages.remove(message)
            self._bytes -= len(message.payload)
        if not self._messages:
            self._filled.clear()
            self._emptied.set()

    async def wait_until_empty(self, limit_s: float | None = None) -> None:
        """Return when no message waits, or when the time is up."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(limit_s):
                await self._emptied.wait()

    def oldest_is_superseded(self) -> bool:
        """Whether it is a state or a progress, and a newer one follows before any event, reply or result."""
        oldest = self._messages[0]
        if oldest.kind not in ("state", "progress"):
            return False
        for later in islice(self._messages, 1, None):
            if later.kind == oldest.kind:
                return True
            if later.kind not in _ROUTINE:
                break
        return False

    def _least_needed(self) -> Outgoing:
        states = [message for message in self._messages if message.kind == "state"]
        if len(states) > 1:
            return states[0]
        for kind in _DROPPED_FIRST:
            for message in self._messages:
                if message.kind.startswith(kind):
                    return message
        return self._messages[0]
