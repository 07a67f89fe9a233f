"""The process that makes step pulses. A thread could not: any busy Python thread holds it up for 5 ms a step.

It speaks lines of JSON on its standard input and output:

    {"id": 1, "library": "RPi.GPIO", "lock": {…}, "motors": […], "timing": {…}, "inputs": {"door": 6}}    set up
    {"id": 2, "targets": [310, -260]}                                                    move to these steps
    {"id": 3, "seek": {"motor": 0, "target": 3600, "speed_steps_s": 150, "level": 0}}    move until a switch
    {"id": 4}                                                                            brake
    {"ping": true}                                                                       say the same back at once

Once all motors rest it answers the latest order with {"id": 4, "steps": [310, -260], "edge": null, "cut_short": false}.
At any time it may say:

    {"interlock": "door", "tripped": true}    an input has changed
    {"motor": 0, "gap_s": 0.3}                a step was so late that the motor starts again from rest
    {"pin_held": 17} or {"error": "…"}        it cannot go on, and ends

It acts on the door and the emergency stop by itself. When its input closes, as when the daemon dies, it brakes, makes
the pins safe and ends.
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

from stirwell_plugins.motion.gpio.pin_lock import PinLocks
from stirwell_plugins.motion.gpio.pins import Motor, Motors, Switch, Timing

_POLL_S = 0.002
_LOCK_RETRY_S = 0.02
_EARLY_S = 0.00015  # a sleep overshoots by about 0.1 ms, and late steps add up. The rest of the wait is polled


class Pipe:
    """Lines of JSON from the daemon, and to it."""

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


@dataclass
class Seek:
    """A move that ends when a home switch takes a level."""

    motor: Motor
    switch: Switch
    level: int
    target: int
    speed_steps_s: float
    changed_at: int
    started: bool = False


@dataclass
class Order:
    """The latest order, until it is answered."""

    id: int
    seek: Seek | None = None
    edge: int | None = None
    cut_short: bool = False


class Pulser:
    """The loop that takes orders, watches the inputs and makes the steps."""

    def __init__(self, pipe: Pipe, gpio: Any, motors: Motors, setup: dict[str, Any]) -> None:
        self._pipe = pipe
        self._gpio = gpio
        self._motors = motors
        self._debounce_s = setup["timing"]["debounce_s"]
        self._inputs = {name: Switch(gpio, pin, self._debounce_s) for name, pin in setup["inputs"].items()}
        self._tripped: dict[str, bool] = {}
        self._order: Order | None = Order(setup["id"])

    def obey(self) -> None:
        """Work until the daemon has gone and the motors rest."""
        while self._pipe.open or not self._at_rest():
            self._answer_if_done()
            for line in self._pipe.read(self._sleep_s()):
                if "ping" in line:
                    self._pipe.write(line)
                else:
                    self._take(line)
            if not self._pipe.open:
                self._brake()
            self._watch_inputs()
            self._motors.step()
            if self._order and self._order.seek:
                self._watch_switch(self._order, self._order.seek)

    def _at_rest(self) -> bool:
        return self._motors.wait_s() is None

    def _answer_if_done(self) -> None:
        order = self._order
        inputs_known = len(self._tripped) == len(self._inputs)
        if order and not order.seek and inputs_known and self._at_rest():
            steps = [motor.position for motor in self._motors.all]
            self._pipe.write({"id": order.id, "steps": steps, "edge": order.edge, "cut_short": order.cut_short})
            self._order = None

    def _sleep_s(self) -> float | None:
        """The time until the next step or poll. None if only an order can bring work."""
        wait_s = self._motors.wait_s()
        polling = self._inputs or (self._order and self._order.seek)
        if wait_s is None:
            return _POLL_S if polling else None
        wait_s = max(0.0, wait_s - _EARLY_S)
        return min(wait_s, _POLL_S) if polling else wait_s

    def _take(self, line: dict[str, Any]) -> None:
        order = Order(line["id"])
        self._order = order
        if len(line) == 1:
            self._brake()
        elif not self._at_rest():
            raise RuntimeError("a move was ordered while another was under way")
        elif any(self._tripped.values()):
            order.cut_short = True
        elif seek := line.get("seek"):
            motor = self._motors.all[seek.pop("motor")]
            assert motor.home_pin is not None
            switch = Switch(self._gpio, motor.home_pin, self._debounce_s)
            order.seek = Seek(motor, switch, changed_at=motor.position, **seek)
        else:
            for motor, target in zip(self._motors.all, line["targets"], strict=True):
                self._motors.start(motor, target, motor.speed_steps_s)

    def _brake(self) -> None:
        self._motors.brake()
        if self._order:
            self._order.seek = None

    def _watch_inputs(self) -> None:
        """Act on the door and the stop. Each grounds its pin while all is well, so a broken wire reads as a trip."""
        for name, switch in self._inputs.items():
            switch.poll()
            if switch.level is None and not switch.chatters:  # it bounces, whereas a loose wire chatters for long
                continue
            tripped = switch.level != 0
            was_tripped = self._tripped.get(name)
            latched = was_tripped and name == "emergency_stop"
            if tripped == was_tripped or latched:
                continue
            self._tripped[name] = tripped
            if tripped:
                self._brake()
                if name == "emergency_stop":
                    self._motors.switch_off()
                if self._order:
                    self._order.cut_short = True
            if tripped or was_tripped:
                self._pipe.write({"interlock": name, "tripped": tripped})

    def _watch_switch(self, order: Order, seek: Seek) -> None:
        if seek.switch.poll():
            seek.changed_at = seek.motor.position
        if seek.switch.chatters and self._at_rest():
            order.seek = None
        elif seek.switch.level == seek.level:
            order.edge = seek.changed_at
            self._brake()
        elif seek.switch.level is not None and not seek.started:
            seek.started = True
            self._motors.start(seek.motor, seek.target, seek.speed_steps_s)
        elif seek.switch.level is not None and self._at_rest():
            order.seek = None


def _lock_pins(pipe: Pipe, locks: PinLocks, pins: list[int], patience_s: float) -> bool:
    """Lock all the pins, or say which is held. The pulse process of a killed daemon holds them while it brakes."""
    deadline = time.monotonic() + patience_s
    for pin in pins:
        while not locks.take(pin):
            pipe.read(_LOCK_RETRY_S)
            if time.monotonic() > deadline or not pipe.open:
                pipe.write({"pin_held": pin})
                return False
    return True


def main() -> None:
    # A service manager signals every process at once. The daemon then brakes; dying here would stop without a ramp.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    pipe = Pipe()
    motors = None

    def tell_of_gap(motor: int, gap_s: float) -> None:
        pipe.write({"motor": motor, "gap_s": gap_s})

    try:
        while not (lines := pipe.read(None)):
            if not pipe.open:
                return
        setup = lines[0]
        gpio = importlib.import_module(setup["library"])
        locks = PinLocks(setup["lock"]["board"])
        if not _lock_pins(pipe, locks, setup["lock"]["pins"], setup["lock"]["patience_s"]):
            return
        gpio.setwarnings(False)  # the pins are still outputs after an earlier run, on purpose
        gpio.setmode(gpio.BCM)
        motors = Motors(gpio, [Motor(**motor) for motor in setup["motors"]], Timing(**setup["timing"]), tell_of_gap)
        motors.set_up()
        Pulser(pipe, gpio, motors, setup).obey()
    except Exception as error:
        pipe.write({"error": f"{type(error).__name__}: {error}"})
    finally:
        if motors:
            motors.switch_off()


if __name__ == "__main__":
    main()
