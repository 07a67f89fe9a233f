"""Steppers on an Arduino Uno with a CNC shield, which runs the step generator in firmware/."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence

from stirwell.api import DeviceError, Interlock, InterlockError, LinkError, MotionDriver, Supervisor, hookimpl
from stirwell_plugins.motion.firmware.frames import (
    BAUD,
    CHANNELS,
    FARTHEST_STEP,
    Command,
    Cut,
    Flag,
    Status,
    Verdict,
    move_body,
    seek_body,
)
from stirwell_plugins.motion.firmware.link import Link
from stirwell_plugins.motion.firmware.settings import FirmwareSettings
from stirwell_plugins.motion.health import Health
from stirwell_plugins.motion.serial_port import open_port
from stirwell_plugins.motion.stepper import Rest, StepperMotion

_BOOT_S = 4.0  # opening the port resets an Uno, whose bootloader then runs first
_GRACE_S = 1.0  # the host gives up only after the firmware has
_HEARTBEAT_S = 0.05
_POLL_S = 0.005


class Board:
    """The firmware as a StepGenerator. Once the link or the session has failed, every call raises that fault again."""

    def __init__(self, settings: FirmwareSettings, link: Link, supervisor: Supervisor, health: Health) -> None:
        self._settings = settings
        self._link = link
        self._supervisor = supervisor
        self._health = health
        self._name = f"the board on {settings.port}"
        self._channels = [CHANNELS.index(axis.channel) for axis in settings.axes]
        self._braking_s = max(axis.braking_limit_s for axis in settings.axes)
        self._tripped: dict[Interlock, bool] = {"emergency_stop": False, "door": False}
        self._door_openings = 0

    async def open(self) -> None:
        """Begin a session. A board that an earlier host left moving brakes first, and is busy until it rests."""
        body = self._settings.open_body()
        patience_s = _BOOT_S + self._settings.link_timeout_s
        for _ in range(round(self._braking_s / _HEARTBEAT_S)):
            verdict, status = await self._link.ask(Command.OPEN, body, patience_s)
            if verdict != Verdict.BUSY:
                break
            await asyncio.sleep(_HEARTBEAT_S)
        self._check(Command.OPEN, verdict, status)
        self._report_inputs(status)

    async def keep_alive(self) -> None:
        """Send the heartbeat, which also watches the inputs at rest."""
        while True:
            await asyncio.sleep(_HEARTBEAT_S)
            await self._ask(Command.POLL)

    async def close(self) -> None:
        """Have the firmware brake and switch the drivers off. If it cannot be told, silence does the same."""
        if self._health.failure:
            self._link.tell(Command.CLOSE)
            return
        with contextlib.suppress(DeviceError, TimeoutError):
            async with asyncio.timeout(self._braking_s):
                await self._until_rest(Command.CLOSE, poll=Command.CLOSE)

    async def move(self, targets: Sequence[int]) -> Rest:
        by_channel = [0] * len(CHANNELS)
        for motor, target in enumerate(targets):
            by_channel[self._channels[motor]] = self._countable(motor, target)
        return await self._travel(Command.MOVE, move_body(by_channel))

    async def seek(self, motor: int, target: int, speed_steps_s: float, level: int) -> Rest:
        channel = self._channels[motor]
        body = seek_body(channel, level, self._settings.debounce_ticks, self._countable(motor, target), speed_steps_s)
        return await self._travel(Command.SEEK, body)

    async def halt(self) -> Rest:
        # A board whose replies are lost may still listen. So this waits neither for its turn nor for an answer.
        self._link.tell(Command.HALT)
        return Rest(self._steps(await self._until_rest(Command.HALT)))

    def _countable(self, motor: int, target: int) -> int:
        if abs(target) > FARTHEST_STEP:
            raise DeviceError(
                f'axis "{self._settings.axes[motor].name}" would pass the {FARTHEST_STEP} steps from its start that '
                f"{self._name} can count. Open it again to count afresh."
            )
        return target

    def _steps(self, status: Status) -> list[int]:
        return [status.positions[channel] for channel in self._channels]

    async def _travel(self, command: Command, body: bytes) -> Rest:
        status = await self._until_rest(command, body)
        match status.cut:
            case Cut.NOTHING:
                return Rest(self._steps(status), status.edge)
            case Cut.STOP:
                raise InterlockError(
                    f"the emergency stop of {self._name} has tripped. Release it, or mend its wire from A0 to ground."
                )
            case Cut.DOOR:
                raise InterlockError(
                    f"the door on {self._name} was open. Close it, or mend its wire from A1 to ground."
                )
            case Cut.SILENCE:
                raise LinkError(
                    f"{self._name} heard nothing for {self._settings.link_timeout_s:g} s, and stopped in mid-move. "
                    "Check its cable, or raise link_timeout on a busy computer."
                )
            case Cut.HOST:
                raise DeviceError(f"{self._name} was stopped by another program. Close that program.")

    async def _until_rest(self, command: Command, body: bytes = b"", poll: Command = Command.POLL) -> Status:
        status = await self._ask(command, body)
        while Flag.MOVING in status.flags:
            await asyncio.sleep(_POLL_S)
            status = await self._ask(poll)
        return status

    async def _ask(self, command: Command, body: bytes = b"") -> Status:
        self._health.raise_if_failed()
        try:
            verdict, status = await self._link.ask(command, body, self._settings.link_timeout_s + _GRACE_S)
            self._check(command, verdict, status)
        except DeviceError as fault:
            raise self._health.fail(fault) from None
        self._report_inputs(status)
        return status

    def _check(self, command: Command, verdict: Verdict, status: Status) -> None:
        if verdict == Verdict.NO_SESSION:
            cause = " by its watchdog" if status.reset_by_watchdog else ""
            raise DeviceError(
                f"{self._name} was reset{cause}, and has lost the positions. "
                "Check its power, and keep motor cables away from its USB cable."
            )
        if verdict != Verdict.ACCEPTED:
            cause = "its motors were still moving" if verdict == Verdict.BUSY else "it found the values invalid"
            raise DeviceError(f"{self._name} refused the command {command.name}: {cause}. Reset it, and try again.")
        if Flag.ENDED in status.flags and command != Command.CLOSE:
            raise LinkError(
                f"{self._name} heard nothing for so long that it switched the motors off. "
                "Check its cable, and that this computer does not go to sleep."
            )

    def _report_inputs(self, status: Status) -> None:
        self._report("emergency_stop", Flag.STOPPED in status.flags)
        if status.door_openings != self._door_openings:
            self._door_openings = status.door_openings
            self._report("door", True)
        self._report("door", Flag.DOOR_OPEN in status.flags)

    def _report(self, interlock: Interlock, tripped: bool) -> None:
        if self._tripped[interlock] != tripped:
            self._tripped[interlock] = tripped
            self._supervisor.report(interlock, tripped)


@contextlib.asynccontextmanager
async def open_firmware(settings: FirmwareSettings, supervisor: Supervisor) -> AsyncIterator[StepperMotion]:
    async with open_port(settings.port, BAUD) as (reader, writer):
        health = Health(supervisor)
        board = Board(settings, Link(settings.port, reader, writer), supervisor, health)
        await board.open()
        try:
            async with health.in_use(board.keep_alive):
                yield StepperMotion(settings.axes, board)
        finally:
            await board.close()


@hookimpl
def stirwell_motion_drivers() -> list[MotionDriver]:
    summary = "stepper drivers on an Arduino Uno that runs Stirwell's firmware"
    return [MotionDriver("firmware", summary, open_firmware, FirmwareSettings, address="port")]
