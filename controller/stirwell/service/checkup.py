"""Trying each part of a chamber, to say what to mend. One part's failure does not hide another's."""

import asyncio
import contextlib
import shutil
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Literal

import aiomqtt

from stirwell.api import DeviceError, Vna
from stirwell.api.errors import describe
from stirwell.chamber.chamber import Chamber
from stirwell.chamber.receiver import Receiver
from stirwell.chamber.safety import DOOR_IS_OPEN, STOP_TRIPPED, Room
from stirwell.chamber.vna_state import describe_axis, vna_warnings
from stirwell.registry import Registry
from stirwell.service.broker_probe import require_echo
from stirwell.service.sweep_check import SweepCheck, checked_parameter, take_trace
from stirwell.statistics.guards import STALL_REMEDY, change
from stirwell.waiting import Interrupted, unless
from stirwell_protocol import ProtocolError

Status = Literal["ok", "warning", "failed"]

_TRIAL_DEG = 20.0
_ZEROS = {
    "start": "takes where it stands as zero",
    "switch": "homes to its switch",
    "controller": "has its zero from the controller",
    "hand": "is moved by hand",
}


@dataclass(frozen=True)
class Verdict:
    """One line of what `stirwell check` prints."""

    part: str
    status: Status
    message: str


class Checkup:
    """The work of `stirwell check`. Each verdict is told as soon as it stands."""

    def __init__(self, chamber: Chamber, registry: Registry, tell: Callable[[Verdict], None]) -> None:
        self._chamber = chamber
        self._config = chamber.config
        self._registry = registry
        self._tell = tell
        self._has_failed = False

    async def run(self, get_ready_to_move: Callable[[], Awaitable[None]] | None) -> None:
        """Try each part. The axes are tried too if there is a way to get them ready."""
        config = self._config
        self._say("configuration", "ok", f'chamber "{config.chamber}".')
        if config.auto_resume and any(axis.zero == "start" for axis in config.motion.axes):
            self._say("configuration", "warning", "auto_resume does nothing while an axis has no home switch.")
        for warning in self._registry.warnings:
            self._say("plugins", "warning", warning.message)
        async with self._trying("broker"):
            await unless([self._chamber.aborted], self._broker())
        async with self._trying("storage"):
            free_gb = shutil.disk_usage(config.directory).free / 1e9
            self._say("storage", "ok", f"{config.directory}, {free_gb:.1f} GB free.")

        self._has_failed = False  # only the devices decide whether anything may move
        self._controllers()
        async with self._trying("vna"):
            vna = await self._chamber.take_vna(wait=False)
            self._describe(vna)
            if self._chamber.may_move:
                await SweepCheck(self._chamber, vna, self._say).run()
        if get_ready_to_move and self._has_failed:
            self._say("moves", "failed", "nothing was moved, because of the failures above.")
        elif get_ready_to_move:
            async with self._trying("moves"):
                await get_ready_to_move()
                self._chamber.axes.require_confirmed_zero()
                await self._moves(Receiver(self._chamber, await self._chamber.take_vna(wait=False)))

    async def _broker(self) -> None:
        if (broker := self._config.broker) is None:
            return self._say("broker", "ok", "the embedded one, for this computer alone.")
        try:
            await require_echo(broker, self._config.chamber)
            return self._say("broker", "ok", f"{broker} answers, and passes on this chamber's messages.")
        except aiomqtt.MqttError as error:
            raise DeviceError(broker.explain(error)) from None
        except ProtocolError as error:
            raise DeviceError(str(error)) from None

    def _controllers(self) -> None:
        chamber = self._chamber
        for controller in chamber.controllers:
            for doubt in controller.settings.doubts():
                self._say(controller.name, "warning", doubt)
            if controller.failure:
                self._say(controller.name, "failed", describe(controller.failure))
                continue
            for axis, angle_deg in zip(controller.settings.axes, controller.angles_deg, strict=True):
                stands = f", and stands at {angle_deg:g}°" if axis.zero == "controller" else ""
                self._say(controller.name, "ok", f'axis "{axis.name}" {_ZEROS[axis.zero]}{stands}.')
        remedy = "Its contact must be closed to ground while all is well."
        if chamber.safety.room is Room.EMERGENCY_STOP:
            self._say("inputs", "failed", f"{STOP_TRIPPED} {remedy}")
        if chamber.controllers.door_open:
            self._say("inputs", "failed", f"{DOOR_IS_OPEN} {remedy}")

    def _describe(self, vna: Vna) -> None:
        self._say("vna", "ok", f"{vna.identity}: {describe_axis(vna.frequency_hz)}.")
        warnings = vna_warnings(vna, self._config.vna)
        for warning in warnings:
            self._say("vna", "warning", warning.message)
        if vna.corrected is None and not any(warning.code == "correction_unknown" for warning in warnings):
            self._say("vna", "warning", "it does not tell whether its correction is on. Look at its screen.")
        if not vna.switches_rf:
            self._say("vna", "warning", "it has no command to switch RF off, so an open door only holds its sweep.")

    async def _moves(self, receiver: Receiver) -> None:
        for index, axis in enumerate(self._config.motion.axes):
            if axis.zero == "switch":
                await self._chamber.home([index])
                self._say("moves", "ok", f'axis "{axis.name}" found its switch.')
            if axis.zero != "hand":
                await self._try_axis(receiver, index)

    async def _try_axis(self, receiver: Receiver, index: int) -> None:
        """Turn an axis there and back again. The field shows what the step count cannot."""
        chamber = self._chamber
        axis = chamber.axes.all[index]
        trial_deg = axis.room_deg(chamber.axes.angles_deg[index], _TRIAL_DEG)
        traces = []
        for by_deg in (0, 0, trial_deg, -trial_deg):
            await chamber.turn(index, by_deg)
            await unless([chamber.aborted], asyncio.sleep(self._config.motion.settle_s))
            traces.append(await take_trace(receiver, checked_parameter(chamber)))
        noise, there, back = (change(traces[0], trace) for trace in traces[1:])
        turned = f'axis "{axis.name}" turned {trial_deg:g}° and back'
        if there <= 3 * noise:
            self._say("moves", "failed", f"{turned}, and the field did not change. {STALL_REMEDY}")
            chamber.axes.lose([index])
        elif back > 4 * noise + 0.01 * there and not axis.backlash_deg:
            remedy = "It has backlash, loses steps or still swings: see backlash, acceleration and motion.settle."
            self._say("moves", "warning", f"{turned}, and the field did not return. {remedy}")
        else:
            self._say("moves", "ok", f"{turned}, and the field followed.")

    @contextlib.asynccontextmanager
    async def _trying(self, part: str) -> AsyncIterator[None]:
        """Make an error into a verdict on this part, so that the other parts are still tried."""
        try:
            yield
        except Interrupted:
            raise
        except Exception as error:
            self._say(part, "failed", describe(error))

    def _say(self, part: str, status: Status, message: str) -> None:
        if status == "failed":
            self._has_failed = True
        self._tell(Verdict(part, status, message))
