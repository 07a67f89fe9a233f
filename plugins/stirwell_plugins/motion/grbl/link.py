"""The serial protocol of grbl 1.1 and grblHAL: lines and their replies, status reports, and the controlled stop."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass

from stirwell.api import DeviceError, InterlockError, LinkError, Supervisor
from stirwell_plugins.motion.health import Health

ANSWER_S = 5.0
BOOT_S = 3.0
POLL_S = 0.025

_KNOCK_S = 0.25
_STATUS = b"?"
_HOLD = b"\x85!"  # jog cancel, and feed hold. In a jog, grblHAL may pass over a feed hold
_RESET = b"\x18"
_AT_REST = {"Idle", "Hold:0", "Door:0", "Door:1", "Alarm", "Check", "Sleep"}
_GREETING = re.compile(r"Grbl(?:HAL)? (\d+\.\d+)")
_HOMING_REQUIRED = "ALARM:11"  # grblHAL says it after each reset, where grbl only starts in the state Alarm
_POSITION = re.compile(r"(-?\d+\.\d+),(-?\d+\.\d+),(-?\d+\.\d+)(?:,.*)?")

_EXPLANATIONS = {
    "ALARM:1": "a limit switch closed. Free the axis; for a home switch within the travel, set $21=0",
    "ALARM:2": "a move lay beyond its soft limits. Check $130 to $132, or set $20=0",
    "ALARM:3": "it was reset in mid-move. Check its reset input for noise",
    "ALARM:6": "it was reset while homing. Check its reset input for noise",
    "ALARM:7": "the door opened while it homed. Close it, and start again",
    "ALARM:8": "a home switch stayed on. Check its wiring and $5, or raise the pull-off, $27",
    "ALARM:9": "it found no home switch. Check the switches; the stock build needs one on each of Z, X and Y",
    "ALARM:10": "its emergency stop is pressed. Release it",
    "ALARM:12": "a limit switch was closed at its start. Free the axis, or set $21=0",
    "ALARM:17": "a motor driver reports a fault. Check the driver and its motor",
    "error:5": "homing is off. Set $22=1",
    "error:9": "an alarm has locked it. Check the limit switches",
    "error:13": "its door input is open. Close the door",
    "error:15": "the target lies beyond its soft limits. Check $130 to $132, or set $20=0",
    "error:46": "it stays locked until it has homed. Take 4 off $22, and Stirwell homes it where home = true",
}


@dataclass(frozen=True)
class Status:
    state: str
    position: tuple[float, ...]
    """The machine position of X, Y and Z, unless `$10` or `$13` is amiss."""
    pins: str

    @property
    def door_open(self) -> bool:
        return "D" in self.pins or self.state == "Door:1"


class GrblLink:
    """One line is under way at a time. After a call that was cancelled, `stop` comes next."""

    def __init__(
        self, port: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, supervisor: Supervisor
    ) -> None:
        self.door_open = False
        self.homing = False
        self.health = Health(supervisor)
        self._port = port
        self._reader = reader
        self._writer = writer
        self._supervisor = supervisor
        self._status_owed = False

    def error(self, text: str, kind: type[DeviceError] = DeviceError) -> DeviceError:
        return kind(f"grbl on {self._port} {text}")

    async def connect(self, braking_s: float) -> Status:
        """Bring grbl to rest and reset it. An Uno is booting; another board may be moving, or mute after an alarm."""
        async with self._within(BOOT_S + ANSWER_S):
            status = await self._knock()
        if status and "E" in status.pins:  # grblHAL heeds no reset meanwhile
            raise self._alarm("ALARM:10")
        if status and status.state != "Home":
            await self._hold(braking_s)
        await self._reset(forgiving=True)
        return await self.status()

    async def command(self, line: str, limit_s: float = 0.0) -> list[str]:
        """Send a line, and return what came before its `ok`. That proves little: a move that failed gets one too."""
        heard = []
        async with self._within(ANSWER_S + limit_s):
            self._send(line.encode() + b"\n")  # CR LF would earn two replies
            while (reply := await self._hear()) != "ok":
                if reply.startswith("error:"):
                    raise self.error(f'refused "{line}" {_explain(reply)}')
                self.require_closed_door()  # while it is open, grbl reads no lines
                heard.append(reply)
        return heard

    async def home(self, line: str, limit_s: float) -> None:
        """Run a homing cycle. Meanwhile grbl answers nothing, and heeds only a reset."""
        self.homing = True
        await self.command(line, limit_s)
        self.homing = False

    async def status(self) -> Status:
        async with self._within(ANSWER_S):
            if self._status_owed:
                await self._next_status()
            self._send(_STATUS)
            self._status_owed = True
            return await self._next_status()

    def hold_now(self) -> None:
        """Tell grbl to stop, and wait for nothing. One that has failed or fallen silent may still be listening."""
        # Only a reset ends homing. While the link works, `stop` sends that, and reads the reply.
        self._writer.write(_RESET if self.homing and self.health.failure else _HOLD)

    async def stop(self, braking_s: float) -> Status:
        """Ramp down, then reset. At rest, that keeps the position and drops every line under way."""
        if self.homing:
            await self._reset(forgiving=True)
            self.homing = False
            raise self._lose("was stopped while homing, and has lost its angles. Start again.")
        await self._hold(braking_s)
        await self._reset(forgiving=False)
        return await self.status()

    async def close(self, braking_s: float) -> None:
        if self.health.failure:
            self.hold_now()
        else:
            with contextlib.suppress(DeviceError):
                await self.stop(braking_s)

    def require_closed_door(self) -> None:
        if self.door_open:
            raise InterlockError(f"the door input of grbl on {self._port} is open. Close the door.")

    async def _knock(self) -> Status | None:
        for _ in range(round(BOOT_S / _KNOCK_S)):
            self._send(_STATUS)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_KNOCK_S):
                    while not (line := await self._read()).startswith("<"):
                        pass
                    return self._parse(line)
        return None

    async def _hold(self, braking_s: float) -> None:
        async with self._within(ANSWER_S + braking_s, "did not bring its motors to rest", "Cut their power."):
            while True:
                self._send(_HOLD)  # each time, in case a jog that was still on its way has begun since
                if (await self.status()).state in _AT_REST:
                    return
                await asyncio.sleep(POLL_S)

    async def _reset(self, *, forgiving: bool) -> None:
        """Reset grbl, and check its greeting. Unless `forgiving`, an alarm meanwhile means that steps were lost."""
        async with self._within(ANSWER_S):
            self._send(_RESET)
            while not (line := await self._read()).startswith("Grbl"):
                if _is_alarm(line) and not forgiving:
                    raise self._alarm(line)
        self._status_owed = False
        if objection := _objection_to(line):
            raise self._lose(f'calls itself "{line}". {objection}')

    async def _next_status(self) -> Status:
        while not (line := await self._hear()).startswith("<"):
            pass
        self._status_owed = False
        status = self._parse(line)
        self._note_door(status.door_open)
        return status

    def _parse(self, line: str) -> Status:
        state, *rest = line[1:].removesuffix(">").split("|")
        fields = dict(field.partition(":")[::2] for field in rest)
        position = _POSITION.fullmatch(fields.get("MPos") or fields.get("WPos", ""))
        if not (position and line.endswith(">")):
            raise self._lose(f'sent "{line}", which is no status report of grbl 1.1. Check its version and its cable.')
        if state.startswith("Alarm:"):  # grblHAL can add the alarm's number
            state = "Alarm"
        return Status(state, tuple(map(float, position.groups())), fields.get("Pn", ""))

    async def _hear(self) -> str:
        line = await self._read()
        if line in ("[MSG:Check Door]", "ALARM:7"):  # while it homes, the alarm is all that tells of the door
            self._note_door(True)
        if _is_alarm(line):
            raise self._alarm(line)
        if _GREETING.search(line) and not line.startswith("["):  # a reset can cut into a line
            raise self._lose("has restarted, and lost its angles. Check its power supply and its USB cable.")
        return line

    def _alarm(self, line: str) -> DeviceError:
        if line == "ALARM:10":
            self._supervisor.report("emergency_stop", True)
        return self._lose(f"stopped {_explain(line)}")

    def _note_door(self, is_open: bool) -> None:
        if is_open != self.door_open:
            self.door_open = is_open
            self._supervisor.report("door", is_open)

    def _send(self, data: bytes) -> None:
        self.health.raise_if_failed()
        self._writer.write(data)

    async def _read(self) -> str:
        try:
            return (await self._reader.readuntil(b"\n")).decode("ascii", "replace").strip()
        except (OSError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            raise self._lose("is gone. Check its USB cable and its power supply.", LinkError) from None

    def _lose(self, text: str, kind: type[DeviceError] = DeviceError) -> DeviceError:
        return self.health.fail(self.error(text, kind))

    @contextlib.asynccontextmanager
    async def _within(
        self, limit_s: float, failure: str = "did not answer", remedy: str = "Check the cable, the port and baud."
    ) -> AsyncIterator[None]:
        self.health.raise_if_failed()
        try:
            async with asyncio.timeout(limit_s):
                yield
        except TimeoutError:
            raise self._lose(f"{failure} within {limit_s:.0f} s. {remedy}", LinkError) from None


def _is_alarm(line: str) -> bool:
    return line.startswith("ALARM:") and line != _HOMING_REQUIRED


def _objection_to(greeting: str) -> str | None:
    """Why the firmware that greets like this cannot be driven, if it cannot."""
    match = _GREETING.match(greeting)
    version = match[1] if match else ""
    if "FluidNC" in greeting:
        return (
            "Stirwell cannot drive FluidNC, which does not list the settings that must be checked before a move. "
            "Use a board with grbl 1.1 or grblHAL."
        )
    if version.startswith("0."):
        return "Flash grbl 1.1."
    if version != "1.1":
        return "Stirwell can drive only grbl 1.1 and grblHAL."
    return None


def _explain(code: str) -> str:
    meaning = _EXPLANATIONS.get(code, "look that up in grbl's list of codes")
    return f"with {code}: {meaning}."
