"""The simulated pin header and the stepper drivers wired to it, in a file that two processes map."""

import mmap
import time
from pathlib import Path
from typing import Self

PINS = 54
ENVIRONMENT_KEY = "STIRWELL_BOARD"

_LEVEL, _IS_STEP, _DIR_PIN, _ENABLE_PIN, _STEPS, _LAST_STEP_NS = range(_FIELDS := 6)


class Board:
    """A driver counts a step on each rising edge of its STEP pin, unless its enable pin is high."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("r+b") as file:
            self._cells = memoryview(mmap.mmap(file.fileno(), 0)).cast("q", (PINS, _FIELDS))

    @classmethod
    def create(cls, path: Path) -> Self:
        path.write_bytes(bytes(8 * PINS * _FIELDS))
        return cls(path)

    def wire(self, step_pin: int, dir_pin: int, enable_pin: int) -> None:
        for field, value in ((_IS_STEP, 1), (_DIR_PIN, dir_pin), (_ENABLE_PIN, enable_pin)):
            self._cells[step_pin, field] = value

    def stall(self, step_pin: int) -> None:
        self._cells[step_pin, _IS_STEP] = 0

    def drive(self, pin: int, level: int) -> None:
        cells = self._cells
        rising = level and not cells[pin, _LEVEL]
        cells[pin, _LEVEL] = level
        if rising and cells[pin, _IS_STEP] and not self.level(cells[pin, _ENABLE_PIN]):
            cells[pin, _STEPS] += 1 if self.level(cells[pin, _DIR_PIN]) else -1
            cells[pin, _LAST_STEP_NS] = time.monotonic_ns()

    def level(self, pin: int) -> int:
        return self._cells[pin, _LEVEL]

    def steps(self, step_pin: int) -> int:
        return self._cells[step_pin, _STEPS]

    def last_step_s(self, step_pin: int) -> float:
        """On the clock of `time.monotonic`."""
        return self._cells[step_pin, _LAST_STEP_NS] / 1e9
