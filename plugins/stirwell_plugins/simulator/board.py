"""The simulated pin header and what is wired to it, in a file that two processes map."""

import mmap
import time
from pathlib import Path
from typing import Self

PINS = 54
ENVIRONMENT_KEY = "STIRWELL_BOARD"

# Each pin has a row of whole numbers in the file. These are its columns.
_FIELDS = 12
_LEVEL, _GROUNDED = range(2)  # of any pin
_IS_STEP, _DIR_PIN, _ENABLE_PIN, _STEPS, _LAST_STEP_NS, _BACKLASH, _SLACK = range(2, 9)  # of a motor's STEP pin
_MOTOR, _TURN, _WIDTH = range(9, _FIELDS)  # of a home switch's pin


class Board:
    """A driver takes a step on each rising edge of its STEP pin, unless its enable pin is high."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()  # the gpio driver tells boards apart by it
        with path.open("r+b") as file:
            self._cells = memoryview(mmap.mmap(file.fileno(), 0)).cast("q", (PINS, _FIELDS))

    @classmethod
    def create(cls, path: Path) -> Self:
        path.write_bytes(bytes(8 * PINS * _FIELDS))
        return cls(path)

    def wire(self, step_pin: int, dir_pin: int, enable_pin: int, backlash_steps: int = 0) -> None:
        self._set(step_pin, {_IS_STEP: 1, _DIR_PIN: dir_pin, _ENABLE_PIN: enable_pin, _BACKLASH: backlash_steps})

    def wire_switch(self, pin: int, step_pin: int, steps_per_turn: int, width_steps: int) -> None:
        """Fit a home switch, which is closed to ground for the first `width_steps` of each turn."""
        self._set(pin, {_MOTOR: step_pin, _TURN: steps_per_turn, _WIDTH: width_steps})

    def set_contact(self, pin: int, closed: bool) -> None:
        """Open or close a contact between the pin and ground. An open one and a broken wire are alike."""
        self._cells[pin, _GROUNDED] = closed

    def turn_by_hand(self, step_pin: int, steps: int) -> None:
        self._cells[step_pin, _STEPS] += steps

    def stall(self, step_pin: int) -> None:
        self._cells[step_pin, _IS_STEP] = 0

    def drive(self, pin: int, level: int) -> None:
        cells = self._cells
        rising = level and not cells[pin, _LEVEL]
        cells[pin, _LEVEL] = level
        if rising and cells[pin, _IS_STEP] and not cells[cells[pin, _ENABLE_PIN], _LEVEL]:
            step = 1 if cells[cells[pin, _DIR_PIN], _LEVEL] else -1
            if 0 <= cells[pin, _SLACK] - step <= cells[pin, _BACKLASH]:
                cells[pin, _SLACK] -= step
            else:
                cells[pin, _STEPS] += step
            cells[pin, _LAST_STEP_NS] = time.monotonic_ns()

    def level(self, pin: int) -> int:
        """What a pull or an output puts on it, unless a contact grounds it."""
        cells = self._cells
        on_switch = cells[pin, _TURN] and self.steps(cells[pin, _MOTOR]) % cells[pin, _TURN] < cells[pin, _WIDTH]
        return 0 if on_switch or cells[pin, _GROUNDED] else cells[pin, _LEVEL]

    def steps(self, step_pin: int) -> int:
        """The position of the load, which lags the motor's by the slack in the gears."""
        return self._cells[step_pin, _STEPS]

    def last_step_s(self, step_pin: int) -> float:
        """When the motor last stepped, on the clock of `time.monotonic`."""
        return self._cells[step_pin, _LAST_STEP_NS] / 1e9

    def _set(self, pin: int, values: dict[int, int]) -> None:
        for field, value in values.items():
            self._cells[pin, field] = value
