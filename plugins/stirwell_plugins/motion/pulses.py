"""The process that makes step pulses. A thread could not: any busy Python thread holds it up for 5 ms a step.

It speaks lines of JSON on its standard input and output:

    {"id": 1, "library": "RPi.GPIO", "motors": [{…}]}   set up the pins
    {"id": 2, "targets": [310, -260]}                   move to these absolute steps
    {"id": 3}                                           brake

Once all motors rest it answers the latest line with {"id": 3, "steps": [310, -260]}, or at any time with
{"error": "…"}. When its input closes, as when the daemon dies, it brakes, makes the pins safe and ends.
"""

import contextlib
import importlib
import json
import os
import select
import signal
import time
from dataclasses import dataclass
from typing import Any

from stirwell_plugins.motion.ramp import Ramp

# These suit every common stepper driver, from the A4988 to the DM542.
_PULSE_S = 10e-6
_DIRECTION_SETUP_S = 10e-6
_ENABLE_S = 0.2

_SHORTEST_INTERVAL = 0.9  # of the planned one: enough to absorb a sleep's overshoot, but no burst after a stall


@dataclass
class Motor:
    step_pin: int
    dir_pin: int
    enable_pin: int | None
    enable_level: int
    speed_steps_s: float
    acceleration_steps_s2: float
    position: int = 0
    direction: int = 1
    due: float = 0.0
    ramp: Ramp | None = None


class Steppers:
    def __init__(self, gpio: Any, motors: list[Motor]) -> None:
        self._gpio = gpio
        self._motors = motors
        self._enables = {motor.enable_pin: motor.enable_level for motor in motors if motor.enable_pin is not None}

    @property
    def steps(self) -> list[int]:
        return [motor.position for motor in self._motors]

    def power_up(self) -> None:
        gpio = self._gpio
        gpio.setwarnings(False)  # the pins are still outputs after an earlier run, on purpose
        gpio.setmode(gpio.BCM)
        for motor in self._motors:
            gpio.setup(motor.step_pin, gpio.OUT, initial=0)
            gpio.setup(motor.dir_pin, gpio.OUT, initial=0)
        for pin, level in self._enables.items():
            gpio.setup(pin, gpio.OUT, initial=level)
        if self._enables:
            time.sleep(_ENABLE_S)

    def power_down(self) -> None:
        """No cleanup(): it would leave the pins floating, and a floating STEP input can creep."""
        levels = {motor.step_pin: 0 for motor in self._motors} | {pin: 1 - on for pin, on in self._enables.items()}
        for pin, level in levels.items():
            with contextlib.suppress(Exception):  # one bad pin must not keep the others live
                self._gpio.output(pin, level)

    def start(self, targets: list[int]) -> None:
        if self.wait_s() is not None:
            raise RuntimeError("a move was ordered while another was under way")
        for motor, target in zip(self._motors, targets, strict=True):
            if distance := target - motor.position:
                motor.direction = 1 if distance > 0 else -1
                self._gpio.output(motor.dir_pin, int(distance > 0))
                motor.ramp = Ramp(abs(distance), motor.speed_steps_s, motor.acceleration_steps_s2)
                motor.due = time.monotonic() + _DIRECTION_SETUP_S + motor.ramp.interval_s()

    def brake(self) -> None:
        for motor in self._motors:
            if motor.ramp:
                motor.ramp.brake()

    def wait_s(self) -> float | None:
        """The time until the next step, or None at rest."""
        dues = [motor.due for motor in self._motors if motor.ramp and not motor.ramp.finished]
        return max(0.0, min(dues) - time.monotonic()) if dues else None

    def step(self) -> None:
        for motor in self._motors:
            if motor.ramp and not motor.ramp.finished and motor.due <= time.monotonic():
                self._gpio.output(motor.step_pin, 1)
                edge = time.monotonic()
                while time.monotonic() < edge + _PULSE_S:  # too short to sleep
                    pass
                self._gpio.output(motor.step_pin, 0)
                motor.position += motor.direction
                motor.ramp.done += 1
                interval_s = motor.ramp.interval_s() if not motor.ramp.finished else 0.0
                motor.due = max(motor.due + interval_s, edge + max(_SHORTEST_INTERVAL * interval_s, 2 * _PULSE_S))


class Pipe:
    """The daemon's end of things."""

    def __init__(self) -> None:
        self.open = True
        self._received = b""
        self._output = os.dup(1)
        os.dup2(2, 1)  # whatever the GPIO library prints stays out of the answers

    def read(self, timeout_s: float | None) -> list[dict[str, Any]]:
        if select.select([0] if self.open else [], [], [], timeout_s)[0]:
            chunk = os.read(0, 65536)
            self.open = bool(chunk)
            self._received += chunk
        *lines, self._received = self._received.split(b"\n")
        return [json.loads(line) for line in lines]

    def write(self, answer: dict[str, Any]) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._output, json.dumps(answer).encode() + b"\n")


def obey(pipe: Pipe, steppers: Steppers, unanswered: int | None) -> None:
    while (wait_s := steppers.wait_s()) is not None or pipe.open:
        if wait_s is None and unanswered is not None:
            pipe.write({"id": unanswered, "steps": steppers.steps})
            unanswered = None
        for order in pipe.read(wait_s):
            unanswered = order["id"]
            if "targets" in order:
                steppers.start(order["targets"])
            else:
                steppers.brake()
        if not pipe.open:
            steppers.brake()
        steppers.step()


def main() -> None:
    # A service manager signals every process at once. The daemon then brakes; dying here would stop without a ramp.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    pipe, steppers = Pipe(), None
    try:
        while not (orders := pipe.read(None)):
            if not pipe.open:
                return
        setup = orders[0]
        steppers = Steppers(importlib.import_module(setup["library"]), [Motor(**motor) for motor in setup["motors"]])
        steppers.power_up()
        obey(pipe, steppers, setup["id"])
    except Exception as error:
        pipe.write({"error": f"{type(error).__name__}: {error}"})
    finally:
        if steppers:
            steppers.power_down()


if __name__ == "__main__":
    main()
