"""The process that makes step pulses. A thread could not: any busy Python thread holds it up for 5 ms a step.

It speaks lines of JSON on its standard input and output:

    {"id": 1, "library": "RPi.GPIO", "motors": […], "timing": {…}, "inputs": {"door": 6}}    set up the pins
    {"id": 2, "targets": [310, -260]}                                                        move to these steps
    {"id": 3, "seek": {"motor": 0, "target": 3600, "speed_steps_s": 150, "level": 0}}        move until a switch
    {"id": 4}                                                                                brake

Once all motors rest it answers the latest line with {"id": 4, "steps": [310, -260], "edge": null, "cut_short": false}.
At any time it may say {"interlock": "door", "tripped": true} or {"error": "…"}. It acts on the door and the emergency
stop by itself. When its input closes, as when the daemon dies, it brakes, makes the pins safe and ends.
"""

import contextlib
import importlib
import json
import os
import select
import signal
from dataclasses import dataclass
from typing import Any

from stirwell_plugins.motion.gpio.pins import Motor, Motors, Switch, Timing

_POLL_S = 0.002
_EARLY_S = 0.00015  # a sleep overshoots by about 0.1 ms, and late steps add up. The rest of the wait is polled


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


@dataclass
class Seek:
    motor: Motor
    switch: Switch
    level: int
    target: int
    speed_steps_s: float
    changed_at: int
    started: bool = False


@dataclass
class Order:
    id: int
    seek: Seek | None = None
    edge: int | None = None
    cut_short: bool = False


class Pulser:
    def __init__(self, pipe: Pipe, gpio: Any, motors: Motors, setup: dict[str, Any]) -> None:
        self._pipe, self._gpio, self._motors = pipe, gpio, motors
        self._debounce_s = setup["timing"]["debounce_s"]
        self._inputs = {name: Switch(gpio, pin, self._debounce_s) for name, pin in setup["inputs"].items()}
        self._tripped: dict[str, bool] = {}
        self._order: Order | None = Order(setup["id"])

    def obey(self) -> None:
        motors = self._motors
        while (wait_s := motors.wait_s()) is not None or self._pipe.open:
            order = self._order
            if order and wait_s is None and not order.seek and self._tripped.keys() == self._inputs.keys():
                steps = [motor.position for motor in motors.all]
                self._pipe.write({"id": order.id, "steps": steps, "edge": order.edge, "cut_short": order.cut_short})
                self._order = None
            wait_s = wait_s and max(0.0, wait_s - _EARLY_S)
            if self._inputs or (order and order.seek):
                wait_s = _POLL_S if wait_s is None else min(wait_s, _POLL_S)
            for line in self._pipe.read(wait_s):
                self._take(line)
            if not self._pipe.open:
                self._brake()
            self._watch_inputs()
            motors.step()
            if self._order and self._order.seek:
                self._watch_switch(self._order, self._order.seek)

    def _take(self, line: dict[str, Any]) -> None:
        self._order = order = Order(line["id"])
        if len(line) == 1:
            self._brake()
        elif self._motors.wait_s() is not None:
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
        """Each is closed to ground while all is well, so a broken wire reads as a trip. A loose one chatters."""
        for name, switch in self._inputs.items():
            switch.poll()
            was, tripped = self._tripped.get(name), switch.level != 0
            if (switch.level is None and not switch.chatters) or tripped == was or (was and name == "emergency_stop"):
                continue
            self._tripped[name] = tripped
            if tripped:
                self._brake()
                if name == "emergency_stop":
                    self._motors.switch_off()
                if self._order:
                    self._order.cut_short = True
            if tripped or was:
                self._pipe.write({"interlock": name, "tripped": tripped})

    def _watch_switch(self, order: Order, seek: Seek) -> None:
        if seek.switch.poll():
            seek.changed_at = seek.motor.position
        if seek.switch.chatters and self._motors.wait_s() is None:
            order.seek = None
        elif seek.switch.level == seek.level:
            order.edge = seek.changed_at
            self._brake()
        elif seek.switch.level is not None and not seek.started:
            seek.started = True
            self._motors.start(seek.motor, seek.target, seek.speed_steps_s)
        elif seek.switch.level is not None and self._motors.wait_s() is None:
            order.seek = None


def main() -> None:
    # A service manager signals every process at once. The daemon then brakes; dying here would stop without a ramp.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    pipe, motors = Pipe(), None
    try:
        while not (lines := pipe.read(None)):
            if not pipe.open:
                return
        setup = lines[0]
        gpio = importlib.import_module(setup["library"])
        gpio.setwarnings(False)  # the pins are still outputs after an earlier run, on purpose
        gpio.setmode(gpio.BCM)
        motors = Motors(gpio, [Motor(**motor) for motor in setup["motors"]], Timing(**setup["timing"]))
        motors.set_up()
        Pulser(pipe, gpio, motors, setup).obey()
    except Exception as error:
        pipe.write({"error": f"{type(error).__name__}: {error}"})
    finally:
        if motors:
            motors.switch_off()


if __name__ == "__main__":
    main()
