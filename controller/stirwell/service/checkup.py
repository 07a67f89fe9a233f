"""Trying each part of a chamber, to say what to mend. One part's failure does not hide another's."""

import asyncio
import contextlib
import math
import shutil
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Literal

import aiomqtt

from stirwell.acquisition.receiver import CORRECTION_OFF, Receiver, Spoilt
from stirwell.api import Complexes, DeviceError, Vna
from stirwell.api.errors import describe
from stirwell.api.units import format_hz
from stirwell.chamber.interlocks import DOOR_OPEN, STOPPED, ControllerSupervisor, Interlocks
from stirwell.chamber.jogging import watched
from stirwell.chamber.positioner import Positioner
from stirwell.config import Config
from stirwell.config.motion import Controller
from stirwell.registry import Registry
from stirwell.service.lock import lock_chamber
from stirwell.statistics.guards import STALL_REMEDY, change, level
from stirwell.waiting import Interrupted
from stirwell_protocol import ProtocolError

Status = Literal["ok", "warning", "failed"]

_TRIAL_DEG = 20.0
_LEAST_SNR_DB = 20.0
_ZEROS = {
    "start": "takes where it stands as zero",
    "switch": "homes to its switch",
    "controller": "has its zero from the controller",
    "hand": "is moved by hand",
}


@dataclass(frozen=True)
class Verdict:
    part: str
    status: Status
    message: str


class Checkup:
    def __init__(self, config: Config, interlocks: Interlocks, tell: Callable[[Verdict], None]) -> None:
        self._config, self._interlocks, self._tell = config, interlocks, tell
        self._failed = False

    async def run(self, registry: Registry, *, move: bool, confirm_zero: bool) -> None:
        config = self._config
        self._say("configuration", "ok", f'chamber "{config.chamber}".')
        if config.auto_resume and any(axis.zero == "start" for axis in config.motion.axes):
            self._say("configuration", "warning", "auto_resume does nothing while an axis has no home switch.")
        for warning in registry.warnings:
            self._say("plugins", "warning", warning.message)
        async with self._trying("broker"):
            await self._broker()
        async with self._trying("storage"):
            with lock_chamber(config.directory, config.chamber):
                self._say(
                    "storage",
                    "ok",
                    f"{config.directory}, {shutil.disk_usage(config.directory).free / 1e9:.1f} GB free.",
                )
                await self._devices(move, confirm_zero)

    async def _devices(self, move: bool, confirm_zero: bool) -> None:
        self._failed = False
        async with contextlib.AsyncExitStack() as opened:  # they watch the door while the VNA sweeps
            for number, controller in enumerate(self._config.motion.controllers):
                async with self._trying(controller.driver.name):
                    await self._controller(number, controller, opened)
            for tripped, trouble in ((self._interlocks.stopped, STOPPED), (self._interlocks.door_open, DOOR_OPEN)):
                if tripped:
                    self._say("inputs", "failed", f"{trouble} Its contact must be closed to ground while all is well.")
            async with self._trying("vna"), self._receiver() as (vna, receiver):
                self._describe(vna)
                if not self._interlocks.controls.held.is_set():
                    await self._signal(receiver)
        if move and self._failed:
            self._say("moves", "failed", "nothing was moved, because of the failures above.")
        elif move:
            async with self._trying("moves"), Positioner(self._config.motion, self._interlocks).open() as positioner:
                positioner.require_zero(confirm_zero)
                async with self._receiver() as (_, receiver):
                    await self._moves(positioner, receiver)

    async def _broker(self) -> None:
        if (broker := self._config.broker) is None:
            return self._say("broker", "ok", "the embedded one, for this computer alone.")
        try:
            async with broker.client():
                return self._say("broker", "ok", f"{broker} answers.")
        except aiomqtt.MqttError as error:
            raise DeviceError(broker.explain(error)) from None
        except ProtocolError as error:
            raise DeviceError(str(error)) from None

    async def _controller(self, number: int, controller: Controller, opened: contextlib.AsyncExitStack) -> None:
        name, supervisor = controller.driver.name, ControllerSupervisor(self._interlocks, number)
        for doubt in controller.settings.doubts():
            self._say(name, "warning", doubt)
        motion = await opened.enter_async_context(controller.driver.open(controller.settings, supervisor))
        for axis, angle_deg in zip(controller.settings.axes, await motion.halt(), strict=True):
            stands = f", and stands at {angle_deg:g}°" * (axis.zero == "controller")
            self._say(name, "ok", f'axis "{axis.name}" {_ZEROS[axis.zero]}{stands}.')

    def _describe(self, vna: Vna) -> None:
        first, last = map(format_hz, vna.frequency_hz[[0, -1]])
        self._say("vna", "ok", f"{vna.identity}: {len(vna.frequency_hz)} points from {first} to {last}.")
        if not vna.corrected:
            unknown = "it does not tell whether its correction is on. Look at its screen."
            self._say("vna", "warning", unknown if vna.corrected is None else CORRECTION_OFF.message)
        if not vna.switches_rf:
            self._say("vna", "warning", "it has no command to switch RF off, so an open door only holds its sweep.")

    async def _signal(self, receiver: Receiver) -> None:
        began_s = time.monotonic()
        first, second = await self._trace(receiver), await self._trace(receiver)
        power, noise = max(level(first), 1e-30), max(change(first, second) / 2, 1e-30)
        snr_db = 10 * math.log10(power / noise)
        facts = f"{10 * math.log10(power):.0f} dB, and a sweep takes {(time.monotonic() - began_s) / 2:.2g} s."
        if not change(first, second):
            self._say("signal", "warning", f"{facts} Two sweeps are exactly alike: check that the VNA really sweeps.")
        elif snr_db < _LEAST_SNR_DB:
            remedy = "Check the cables, then raise vna.power or lower vna.if_bandwidth."
            self._say("signal", "warning", f"{facts} It lies only {snr_db:.0f} dB above the noise. {remedy}")
        else:
            self._say("signal", "ok", f"{facts} It lies {snr_db:.0f} dB above the noise.")

    async def _moves(self, positioner: Positioner, receiver: Receiver) -> None:
        for index, axis in enumerate(positioner.axes):
            if axis.zero == "switch":
                await watched(self._interlocks, positioner.home([index]))
                self._say("moves", "ok", f'axis "{axis.name}" found its switch.')
            if axis.zero != "hand":
                await self._try_axis(positioner, receiver, index)

    async def _try_axis(self, positioner: Positioner, receiver: Receiver, index: int) -> None:
        """There and back again. The field shows what the step count cannot."""
        axis, traces = positioner.axes[index], []
        trial_deg = axis.room_deg(positioner.angles_deg[index], _TRIAL_DEG)
        for by_deg in (0, 0, trial_deg, -trial_deg):
            await watched(self._interlocks, positioner.turn(index, by_deg))
            await asyncio.sleep(self._config.motion.settle_s)
            traces.append(await self._trace(receiver))
        noise, there, back = (change(traces[0], trace) for trace in traces[1:])
        turned = f'axis "{axis.name}" turned {trial_deg:g}° and back'
        if there <= 3 * noise:
            self._say("moves", "failed", f"{turned}, and the field did not change. {STALL_REMEDY}")
        elif back > 4 * noise + 0.01 * there and not axis.backlash_deg:
            remedy = "It has backlash, loses steps or still swings: see backlash, acceleration and motion.settle."
            self._say("moves", "warning", f"{turned}, and the field did not return. {remedy}")
        else:
            self._say("moves", "ok", f"{turned}, and the field followed.")

    async def _trace(self, receiver: Receiver) -> Complexes:
        parameters = self._config.vna.parameters
        try:
            await receiver.sweep()
            return (await receiver.fetch())["s21" if "s21" in parameters else parameters[0]]
        except Spoilt:
            raise receiver.failure or DeviceError(DOOR_OPEN) from None

    @contextlib.asynccontextmanager
    async def _receiver(self) -> AsyncIterator[tuple[Vna, Receiver]]:
        config = self._config
        async with config.vna_driver.open(config.vna) as vna:
            receiver = Receiver(vna, config.vna.parameters, self._interlocks.controls, lambda notice: None)
            async with receiver.open():
                yield vna, receiver

    @contextlib.asynccontextmanager
    async def _trying(self, part: str) -> AsyncIterator[None]:
        try:
            yield
        except Interrupted:
            raise
        except Exception as error:
            self._say(part, "failed", describe(error))

    def _say(self, part: str, status: Status, message: str) -> None:
        self._failed |= status == "failed"
        self._tell(Verdict(part, status, message))
