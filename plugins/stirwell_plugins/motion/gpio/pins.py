"""Motors and switches on a Raspberry Pi's pins, as the pulse process drives them. Nothing here blocks for long."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stirwell_plugins.motion.gpio.ramp import STANDSTILL_GAP_S, Ramp

_MOST_BOUNCES = 20
_SHORTEST_INTERVAL = 0.9  # of the planned one: enough to absorb a sleep's overshoot, but no burst after a stall


@dataclass(frozen=True)
class Timing:
    pulse_s: float
    dir_setup_s: float
    enable_delay_s: float
    debounce_s: float


class Switch:
    """An input with a pull-up. It is polled, since edge detection fails on several kernels."""

    def __init__(self, gpio: Any, pin: int, debounce_s: float) -> None:
        self._gpio = gpio
        self._pin = pin
        self._debounce_s = debounce_s
        gpio.setup(pin, gpio.IN, pull_up_down=gpio.PUD_UP)
        self.level: int | None = None
        """None while it has not been steady for the debounce time."""
        self._seen: int | None = None
        self._since = 0.0
        self._changes = 0

    @property
    def chatters(self) -> bool:
        return self._changes > _MOST_BOUNCES

    def poll(self) -> bool:
        """Read the pin. True if it has changed just now."""
        seen = int(self._gpio.input(self._pin))
        now = time.monotonic()
        changed = seen != self._seen
        if changed:
            self._seen = seen
            self._since = now
            self._changes += 1
            self.level = None
        elif now - self._since >= self._debounce_s:
            self._changes = 0
            self.level = seen
        return changed


@dataclass
class Motor:
    step_pin: int
    dir_pin: int
    forward_level: int
    enable_pin: int | None
    enable_level: int
    home_pin: int | None
    speed_steps_s: float
    acceleration_steps_s2: float
    position: int = 0
    direction: int = 1
    due: float = 0.0
    ramp: Ramp | None = None


class Motors:
    def __init__(self, gpio: Any, motors: list[Motor], timing: Timing, on_gap: Callable[[int, float], None]) -> None:
        """`on_gap` is told a motor's number and the seconds, whenever a late step has brought it to a standstill."""
        self.all = motors
        self._gpio = gpio
        self._timing = timing
        self._on_gap = on_gap
        self._enables = {motor.enable_pin: motor.enable_level for motor in motors if motor.enable_pin is not None}
        self._ready_at: float | None = None

    def set_up(self) -> None:
        """Make the pins outputs. The drivers stay off until the first move, since current makes a motor twitch."""
        for pin, level in (self._safe_levels() | {motor.dir_pin: 0 for motor in self.all}).items():
            self._gpio.setup(pin, self._gpio.OUT, initial=level)

    def switch_off(self) -> None:
        """Stop without a ramp. There is no cleanup(), which would leave STEP floating, so that a motor can creep."""
        for motor in self.all:
            motor.ramp = None
        for pin, level in self._safe_levels().items():
            with contextlib.suppress(Exception):  # one bad pin must not keep the others live
                self._gpio.output(pin, level)

    def start(self, motor: Motor, target: int, speed_steps_s: float) -> None:
        if distance := target - motor.position:
            ready_at = self._enable()
            motor.direction = 1 if distance > 0 else -1
            self._gpio.output(motor.dir_pin, motor.forward_level if distance > 0 else 1 - motor.forward_level)
            motor.ramp = Ramp(abs(distance), speed_steps_s, motor.acceleration_steps_s2)
            motor.due = max(ready_at, time.monotonic() + self._timing.dir_setup_s) + motor.ramp.interval_s()

    def brake(self) -> None:
        for motor in self.all:
            if motor.ramp:
                motor.ramp.brake()

    def wait_s(self) -> float | None:
        """The time until the next step, or None at rest."""
        dues = [motor.due for motor in self.all if motor.ramp and not motor.ramp.finished]
        return max(0.0, min(dues) - time.monotonic()) if dues else None

    def step(self) -> None:
        """Make the steps that are due."""
        for number, motor in enumerate(self.all):
            ramp = motor.ramp
            now = time.monotonic()
            if ramp is None or ramp.finished or now < motor.due:
                continue
            gap_s = ramp.gap_s(now)
            if gap_s >= STANDSTILL_GAP_S:
                ramp.restart()
                motor.due = now if ramp.finished else now + ramp.interval_s()
                self._on_gap(number, gap_s)
            else:
                # Timed before the pulse, so that a hold-up within it counts toward the next step's gap.
                ramp.count_step(now)
                self._pulse(motor, 0.0 if ramp.finished else ramp.interval_s())

    def _pulse(self, motor: Motor, next_interval_s: float) -> None:
        pulse_s = self._timing.pulse_s
        self._gpio.output(motor.step_pin, 1)
        edge = time.monotonic()
        while time.monotonic() < edge + pulse_s:  # too short to sleep
            pass
        self._gpio.output(motor.step_pin, 0)
        motor.position += motor.direction
        earliest = max(edge + _SHORTEST_INTERVAL * next_interval_s, time.monotonic() + pulse_s)
        motor.due = max(motor.due + next_interval_s, earliest)

    def _enable(self) -> float:
        """Switch the drivers on, and return the time from which they take steps."""
        if self._ready_at is None:
            for pin, level in self._enables.items():
                self._gpio.output(pin, level)
            self._ready_at = time.monotonic() + (self._timing.enable_delay_s if self._enables else 0)
        return self._ready_at

    def _safe_levels(self) -> dict[int, int]:
        return {pin: 1 - on for pin, on in self._enables.items()} | {motor.step_pin: 0 for motor in self.all}
