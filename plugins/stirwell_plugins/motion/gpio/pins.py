"""Motors and switches on a Raspberry Pi's pins, as the pulse process drives them. Nothing here blocks for long."""

import contextlib
import time
from dataclasses import dataclass
from typing import Any

from stirwell_plugins.motion.gpio.ramp import Ramp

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
        self._gpio, self._pin, self._debounce_s = gpio, pin, debounce_s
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
        """True if the pin has changed just now."""
        seen, now = int(self._gpio.input(self._pin)), time.monotonic()
        if changed := seen != self._seen:
            self._seen, self._since, self._changes = seen, now, self._changes + 1
        self.level = seen if not changed and now - self._since >= self._debounce_s else None
        if self.level is not None:
            self._changes = 0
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
    def __init__(self, gpio: Any, motors: list[Motor], timing: Timing) -> None:
        self.all = motors
        self._gpio, self._timing = gpio, timing
        self._enables = {motor.enable_pin: motor.enable_level for motor in motors if motor.enable_pin is not None}
        self._ready_at: float | None = None

    def set_up(self) -> None:
        """The drivers stay off until the first move, since a motor twitches when it gets its current."""
        for pin, level in (self._safe_levels() | {motor.dir_pin: 0 for motor in self.all}).items():
            self._gpio.setup(pin, self._gpio.OUT, initial=level)

    def switch_off(self) -> None:
        """No ramp. And no cleanup(): it would leave the pins floating, and a floating STEP input can creep."""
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
        pulse_s = self._timing.pulse_s
        for motor in self.all:
            if motor.ramp and not motor.ramp.finished and motor.due <= time.monotonic():
                self._gpio.output(motor.step_pin, 1)
                edge = time.monotonic()
                while time.monotonic() < edge + pulse_s:  # too short to sleep
                    pass
                self._gpio.output(motor.step_pin, 0)
                motor.position += motor.direction
                motor.ramp.done += 1
                interval_s = motor.ramp.interval_s() if not motor.ramp.finished else 0.0
                motor.due = max(
                    motor.due + interval_s, edge + _SHORTEST_INTERVAL * interval_s, time.monotonic() + pulse_s
                )

    def _enable(self) -> float:
        """Gives the time from which the drivers take steps."""
        if self._ready_at is None:
            for pin, level in self._enables.items():
                self._gpio.output(pin, level)
            self._ready_at = time.monotonic() + (self._timing.enable_delay_s if self._enables else 0)
        return self._ready_at

    def _safe_levels(self) -> dict[int, int]:
        return {pin: 1 - on for pin, on in self._enables.items()} | {motor.step_pin: 0 for motor in self.all}
