"""Stepper motors, a door and an emergency stop on a Raspberry Pi's pins. `pulses` makes the steps."""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator, Sequence
from typing import Any

from stirwell.api import DeviceError, InterlockError, LinkError, MotionDriver, Supervisor, hookimpl, log_dialogue
from stirwell_plugins.motion.gpio.pin_lock import board_name
from stirwell_plugins.motion.gpio.settings import GpioAxis, GpioSettings
from stirwell_plugins.motion.health import Health
from stirwell_plugins.motion.stepper import ANSWER_S, Rest, StepperMotion

SLIP_GAP_S = 0.25
"""A gap in the pulses that a busy computer does not explain, and in which a heavy paddle can coast past many steps."""

_PING_S = 0.25
_MOST_MISSED_PINGS = 12
_HANDOVER_S = 2.0  # for the pulse process of a killed Stirwell to end, once it has braked
_EXIT_AFTER_ERROR_S = 1.0

_REMEDIES = {
    "No module named": (
        "Run sudo apt install python3-rpi-lgpio, and make Stirwell's virtual environment with --system-site-packages."
    ),
    "only be run on a Raspberry Pi": "To try Stirwell on this computer, use: stirwell demo.",
    "SOC peripheral base address": "On a Pi 5, uninstall RPi.GPIO, and run sudo apt install python3-rpi-lgpio.",
    "No access to": "Add this user to the group gpio, and log in again.",
    "can not open gpiochip": "Add this user to the group gpio, and log in again.",
    "busy": "Another program holds one of the pins. End it first.",
    "lgd-nfy": "Start Stirwell in a folder that this user may write to.",
}


class PulseProcess:
    """The pulse process as a StepGenerator. Its messages are described in `pulses`."""

    def __init__(
        self, settings: GpioSettings, process: asyncio.subprocess.Process, supervisor: Supervisor, health: Health
    ) -> None:
        self._settings = settings
        self._process = process
        self._supervisor = supervisor
        self._health = health
        self._last_id = 0
        self._missed_pings = 0
        self._answers: asyncio.Queue[dict[str, Any]] = asyncio.Queue()

    async def set_up(self) -> None:
        settings = self._settings
        braking_s = max((axis.speed_deg_s / axis.acceleration_deg_s2 for axis in settings.axes), default=0.0)
        patience_s = 2 * braking_s + _HANDOVER_S
        board = board_name(settings.library, settings.environment)
        try:
            async with asyncio.timeout(3 * ANSWER_S + patience_s):
                await self._order(
                    library=settings.library,
                    lock={"board": board, "pins": settings.pins, "patience_s": patience_s},
                    motors=[_motor(axis) for axis in settings.axes],
                    timing=settings.model_dump(include={"pulse_s", "dir_setup_s", "enable_delay_s", "debounce_s"}),
                    inputs=settings.interlocks,
                )
        except TimeoutError:
            silent = LinkError(f"the GPIO library {settings.library} does not answer. Check the Pi's load.")
            raise self._fail(silent) from None

    async def move(self, targets: Sequence[int]) -> Rest:
        return await self._travel(targets=targets)

    async def seek(self, motor: int, target: int, speed_steps_s: float, level: int) -> Rest:
        seek = {"motor": motor, "target": target, "speed_steps_s": speed_steps_s, "level": level}
        return await self._travel(seek=seek)

    async def halt(self) -> Rest:
        answer = await self._order()
        return Rest(answer["steps"])

    async def listen(self) -> None:
        """Take in all that the process says, until it ends."""
        assert self._process.stdout
        async for line in self._process.stdout:
            self._missed_pings = 0
            self._hear(json.loads(line))
        self._fail(LinkError("the process that makes step pulses has ended. Check that the axes stand."))

    async def watch(self) -> None:
        """Notice a process that hangs. Pings are counted, not timed, so a late event loop is not held against it."""
        while self._missed_pings < _MOST_MISSED_PINGS:
            self._missed_pings += 1
            self._send({"ping": True})
            await asyncio.sleep(_PING_S)
        self._fail(LinkError("the process that makes step pulses does not answer. Check the Pi's load."))
        self._kill()

    async def close(self) -> None:
        """Close its input, upon which it brakes, makes the pins safe and ends."""
        assert self._process.stdin
        self._process.stdin.close()
        limit_s = max((axis.braking_limit_s for axis in self._settings.axes), default=ANSWER_S)
        try:
            async with asyncio.timeout(_EXIT_AFTER_ERROR_S if self._health.failure else limit_s):
                await self._process.wait()
        except TimeoutError:
            self._kill()
            await self._process.wait()

    def _hear(self, message: dict[str, Any]) -> None:
        log_dialogue("gpio", "received", str(message))
        match message:
            case {"id": _}:
                self._answers.put_nowait(message)
            case {"interlock": interlock, "tripped": tripped}:
                self._supervisor.report(interlock, tripped)
            case {"motor": motor, "gap_s": gap_s} if gap_s >= SLIP_GAP_S:
                self._supervisor.slipped(
                    f'axis "{self._settings.axes[motor].name}" got no step pulses for {gap_s:.2f} s in mid-move, '
                    "and may have lost steps. Lower the Pi's load, or use the firmware."
                )
            case {"pin_held": pin}:
                self._fail(DeviceError(f"another Stirwell on this computer holds pin {pin}. Stop that one first."))
            case {"error": error}:
                self._fail(DeviceError(self._explain(error)))

    async def _travel(self, **order: object) -> Rest:
        answer = await self._order(**order)
        if answer["cut_short"]:
            raise InterlockError("the door or the emergency stop has tripped.")
        return Rest(answer["steps"], answer["edge"])

    async def _order(self, **order: object) -> dict[str, Any]:
        self._health.raise_if_failed()
        self._last_id += 1
        self._send({"id": self._last_id, **order})
        while True:
            answer = await self._answers.get()
            self._health.raise_if_failed()
            if answer["id"] == self._last_id:  # an earlier one answers a cancelled move
                return answer

    def _send(self, message: dict[str, object]) -> None:
        log_dialogue("gpio", "sent", str(message))
        assert self._process.stdin
        if not self._process.stdin.is_closing():
            self._process.stdin.write(json.dumps(message).encode() + b"\n")

    def _fail(self, error: DeviceError) -> DeviceError:
        self._answers.put_nowait({"id": None})  # wakes the order that waits
        return self._health.fail(error)

    def _kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            self._process.kill()

    def _explain(self, error: str) -> str:
        remedy = next((text for clue, text in _REMEDIES.items() if clue in error), "Check the pins in [motion].")
        return f"the GPIO library {self._settings.library} failed ({error}). {remedy}"


def _motor(axis: GpioAxis) -> dict[str, object]:
    """The fields of a `pins.Motor`."""
    return {
        **axis.model_dump(include={"step_pin", "dir_pin", "enable_pin", "home_pin"}),
        "forward_level": int(not axis.reversed),
        "enable_level": int(axis.enable_active == "high"),
        "speed_steps_s": axis.speed_deg_s * axis.steps_per_degree,
        "acceleration_steps_s2": axis.acceleration_deg_s2 * axis.steps_per_degree,
    }


@contextlib.asynccontextmanager
async def open_gpio(settings: GpioSettings, supervisor: Supervisor) -> AsyncIterator[StepperMotion]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "stirwell_plugins.motion.gpio.pulses"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | settings.environment,
        start_new_session=True,
    )
    health = Health(supervisor)
    pulses = PulseProcess(settings, process, supervisor, health)
    listening = asyncio.create_task(pulses.listen())
    try:
        await pulses.set_up()
        async with health.in_use(pulses.watch):
            yield StepperMotion(settings.axes, pulses)
    finally:
        await pulses.close()
        await listening


@hookimpl
def stirwell_motion_drivers() -> list[MotionDriver]:
    return [MotionDriver("gpio", "stepper drivers on a Raspberry Pi's pins", open_gpio, GpioSettings)]
