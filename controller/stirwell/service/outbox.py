"""Messages waiting for the broker. Putting one in never waits, so a slow broker cannot slow a run."""

import asyncio
from collections import deque
from dataclasses import dataclass

_MOST_BYTES = 16_000_000
_MOST_LETTERS = 1000
_EXPENDABLE = ("sweep", "progress", "event", "reply")  # in this order. The run file has every sweep


@dataclass(frozen=True, eq=False)
class Letter:
    kind: str
    payload: bytes


class Outbox:
    def __init__(self) -> None:
        self.emptied = asyncio.Event()
        self._letters: deque[Letter] = deque()
        self._bytes = 0
        self._filled = asyncio.Event()

    def put(self, letter: Letter) -> None:
        self._letters.append(letter)
        self._bytes += len(letter.payload)
        while self._bytes > _MOST_BYTES or len(self._letters) > _MOST_LETTERS:
            self.remove(self._least_needed())
        self.emptied.clear()
        self._filled.set()

    async def oldest(self) -> Letter:
        """It stays until removed, so that it is sent again if the link breaks first."""
        while not self._letters:
            self.emptied.set()
            self._filled.clear()
            await self._filled.wait()
        return self._letters[0]

    def remove(self, letter: Letter) -> None:
        if letter in self._letters:
            self._letters.remove(letter)
            self._bytes -= len(letter.payload)

    def _least_needed(self) -> Letter:
        states = [letter for letter in self._letters if letter.kind == "state"]
        expendable = (letter for kind in _EXPENDABLE for letter in self._letters if letter.kind.startswith(kind))
        return states[0] if len(states) > 1 else next(expendable, self._letters[0])
