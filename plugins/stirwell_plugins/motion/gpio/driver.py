"""Stepper motors, a door and an emergency stop on a Raspberry Pi's pins. `pulses` makes the steps."""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator, Sequence
from typing import Any

from stirwell.api import DeviceError, InterlockError, MotionDriver, Supervisor, hookimpl
from stirwell_plugins.motion.gpio.settings import GpioSettings
from stirwell_plugins.motion.stepper import ANSWER_S, Rest, StepperMotion

_REMEDIES = {
    "No module named": "Install it: pip install RPi.GPIO on a Pi 4 or older, or pip install rpi-lgpio on a Pi 5.",
    "only be run on a Raspberry Pi": "To try Stirwell on this computer, use: stirwell demo.",
    "SOC peripheral base address": "On a Pi 5, uninstall RPi.GPIO and install rpi-lgpio.",
    "No access to": "Add this user to the group gpio, and log in again.",
    "busy": "Another program holds one of the pins. End it first.",
    "lgd-nfy": "Start Stirwell in a folder that this user may write to.",
}


class PulseProcess:
    def __init__(self, settings: GpioSettings, process: asyncio.subprocess.Process, supervisor: Supervisor) -> None:
        self._settings, self._process, self._supervisor = settings, process, supervisor
        self._last_id = 0
        self._answers: asyncio.Queue[dict[str, Any]] = asyncio.Queue()
        self._failure: str | None = None

    async def set_up(self) -> None:
        settings = self._settings
        motors = [
            {
                **axis.model_dump(include={"step_pin", "dir_pin", "enable_pin", "home_pin"}),
                "forward_level": int(not axis.reversed),
                "enable_level": int(axis.enable_active == "high"),
                "speed_steps_s": axis.speed_deg_s * axis.steps_per_degree,
                "acceleration_steps_s2": axis.acceleration_deg_s2 * axis.steps_per_degree,
            }
            for axis in settings.axes
        ]
        timing = settings.model_dump(include={"pulse_s", "dir_setup_s", "enable_delay_s", "debounce_s"})
        setting_up = self._order(library=settings.library, motors=motors, timing=timing, inputs=settings.interlocks)
        try:
            await asyncio.wait_for(setting_up, 3 * ANSWER_S)
        except TimeoutError:
            raise DeviceError(f"the GPIO library {settings.library} does not answer. Check the Pi's load.") from None

    async def move(self, targets: Sequence[int]) -> Rest:
        return await self._motion(targets=targets)

    async def seek(self, motor: int, target: int, speed_steps_s: float, level: int) -> Rest:
        return await self._motion(
            seek={"motor": motor, "target": target, "speed_steps_s": speed_steps_s, "level": level}
        )

    async def halt(self) -> Rest:
        return Rest((await self._order())["steps"])

    async def listen(self) -> None:
        """Until the process ends."""
        assert self._process.stdout
        async for line in self._process.stdout:
            if "interlock" in (said := json.loads(line)):
                self._supervisor.report(said["interlock"], said["tripped"])
            elif "error" in said:
                self._failure = self._explain(said["error"])
            else:
                self._answers.put_nowait(said)
        self._failure = self._failure or "the process that makes step pulses has ended. Check that the axes stand."
        self._answers.put_nowait({"id": None})

    async def _motion(self, **order: object) -> Rest:
        if (answer := await self._order(**order))["cut_short"]:
            raise InterlockError("the door or the emergency stop has tripped.")
        return Rest(answer["steps"], answer["edge"])

    async def _order(self, **order: object) -> dict[str, Any]:
        assert self._process.stdin
        self._last_id += 1
        if not self._process.stdin.is_closing():
            self._process.stdin.write(json.dumps({"id": self._last_id, **order}).encode() + b"\n")
        while not self._failure:
            if (answer := await self._answers.get())["id"] == self._last_id:  # an earlier one answers a cancelled move
                return answer
        raise DeviceError(self._failure)

    def _explain(self, error: str) -> str:
        remedy = next((text for clue, text in _REMEDIES.items() if clue in error), "Check the pins in [motion].")
        return f"the GPIO library {self._settings.library} failed ({error}). {remedy}"


@contextlib.asynccontextmanager
async def open_gpio(settings: GpioSettings, supervisor: Supervisor) -> AsyncIterator[StepperMotion]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "stirwell_plugins.motion.gpio.pulses"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | settings.environment,
        start_new_session=True,
    )
    pulses = PulseProcess(settings, process, supervisor)
    listening = asyncio.create_task(pulses.listen())
    try:
        await pulses.set_up()
        yield StepperMotion(settings.axes, pulses)
    finally:
        assert process.stdin
        process.stdin.close()
        try:
            await asyncio.wait_for(process.wait(), max([ANSWER_S, *(axis.braking_limit_s for axis in settings.axes)]))
        except TimeoutError:
            process.kill()
            await process.wait()
        await listening


@hookimpl
def stirwell_motion_drivers() -> list[MotionDriver]:
    return [MotionDriver("gpio", "stepper drivers on a Raspberry Pi's pins", open_gpio, GpioSettings)]
