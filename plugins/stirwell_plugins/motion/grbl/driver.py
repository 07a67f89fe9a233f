"""Up to three axes on a board that runs grbl 1.1 or grblHAL, with one unit of length as one degree.

Every move is one jog in machine coordinates, so no modal state, work offset or feed override can alter it.
"""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Mapping, Sequence

from stirwell.api import InterlockError, MotionDriver, Supervisor, hookimpl
from stirwell_plugins.motion.grbl.link import POLL_S, GrblLink, Status
from stirwell_plugins.motion.grbl.settings import SEARCH_FACTOR, Eeprom, GrblAxis, GrblSettings, remedies
from stirwell_plugins.motion.serial_port import open_port

SPARE_S = 10.0

_WATCH_S = 0.1
_PRINTED_DEG = 0.002  # grbl reads and writes three decimals
# It holds positions in single precision, and reads eight digits. Within these bounds it still hits the step.
_FURTHEST_STEPS = 2**21
_FURTHEST_DEG = 99_000.0


class GrblMotion:
    def __init__(self, settings: GrblSettings, link: GrblLink, status: Status) -> None:
        self._axes = settings.axes
        self._has_door = settings.door
        self._link = link
        self._status = status
        self._zeros = {axis: status.position[axis.number] for axis in settings.axes}
        """The machine position of 0°."""
        self._eeprom: Eeprom | None = None
        self._turn = asyncio.Lock()

    async def move(self, targets_deg: Sequence[float]) -> tuple[float, ...]:
        async with self._turn:
            moves = list(zip(self._axes, targets_deg, self._angles_deg, strict=True))
            eeprom = await self._get_ready()
            targets = {axis: self._aim(eeprom, axis, to_deg) for axis, to_deg, at_deg in moves if to_deg != at_deg}
            for axis in targets:
                if turn_deg := _unwinding_deg(eeprom, axis, targets[axis]):
                    self._zeros[axis] += turn_deg
                    targets[axis] += turn_deg
                    if turn_deg < 0 and axis.backlash_deg:
                        await self._jog(eeprom, {axis: targets[axis] - axis.backlash_deg})
            if targets:
                await self._jog(eeprom, targets)
            return self._angles_deg

    async def halt(self) -> tuple[float, ...]:
        self._link.hold_now()
        async with self._turn:
            await self._stop()
            return self._angles_deg

    async def home(self, axes: Sequence[int]) -> tuple[float, ...]:
        async with self._turn:
            eeprom = await self._get_ready()
            if eeprom.homes_singly:
                for axis in (self._axes[index] for index in axes):
                    await self._home(eeprom, f"$H{axis.channel.upper()}", [axis])
            elif axes:
                await self._home(eeprom, "$H", self._axes)
            return self._angles_deg

    async def check(self) -> Eeprom:
        """Read grbl's settings once, and lift the lock that it starts with when homing is on."""
        if self._eeprom:
            return self._eeprom
        eeprom = Eeprom.parse([line for query in ("$$", "$N", "$I") for line in await self._link.command(query)])
        if not eeprom.complete:
            raise self._link.error("does not list all the settings of grbl 1.1. Check its version and its cable.")
        if lines := remedies(eeprom, self._axes):
            raise self._link.error(f"needs other settings. Send it these from a serial terminal: {'; '.join(lines)}.")
        if len({axis.home for axis in self._axes}) > 1 and not eeprom.homes_singly:
            raise self._link.error(
                "can only home all its axes together. Say home = true for all or none of them, "
                "or build grbl with HOMING_SINGLE_AXIS_COMMANDS; in grblHAL, add 2 to $22."
            )
        if self._has_door and not eeprom.has_door_input:
            raise self._link.error(
                "has no door input. Remove door = true, or build it with one: "
                "grbl 1.1h with ENABLE_SAFETY_DOOR_INPUT_PIN, or grblHAL with SAFETY_DOOR_ENABLE."
            )
        if eeprom.parks_at_open_door:
            raise self._link.error(
                "would park an axis when the door opens. Build grbl without PARKING_ENABLE; in grblHAL, set $41=0."
            )
        if self._status.state == "Alarm":
            await self._link.command("$X")
        self._eeprom = eeprom
        return eeprom

    async def watch(self) -> None:
        """Ask for the status at rest, to hear of the door and of a board that has failed."""
        while True:
            await asyncio.sleep(_WATCH_S)
            async with self._turn:
                if not self._link.homing:
                    await self._link.status()

    @property
    def braking_s(self) -> float:
        if eeprom := self._eeprom:
            return 2 * max(eeprom.speed_deg_s(axis) / eeprom.acceleration_deg_s2(axis) for axis in self._axes)
        return SPARE_S

    @property
    def _angles_deg(self) -> tuple[float, ...]:
        return tuple(round(self._status.position[axis.number] - self._zeros[axis], 6) for axis in self._axes)

    async def _stop(self) -> None:
        self._status = await self._link.stop(self.braking_s)

    async def _get_ready(self) -> Eeprom:
        self._status = await self._link.status()
        self._link.require_closed_door()
        if self._status.state.startswith("Door"):  # closed again, but grbl waits
            await self._stop()
            self._link.require_closed_door()
        eeprom = await self.check()
        if self._status.state != "Idle" and (state := (await self._link.status()).state) != "Idle":
            raise self._link.error(f"is in the state {state}, not Idle. Check its hold button and its limit switches.")
        return eeprom

    def _aim(self, eeprom: Eeprom, axis: GrblAxis, angle_deg: float) -> float:
        """The machine position for an angle. grbl goes to the nearest step, which must not lie beyond the travel."""
        zero = self._zeros[axis]
        steps_per_degree = eeprom.steps_per_degree(axis)
        if axis.travel_deg is None:
            return zero + angle_deg
        low_deg, high_deg = axis.travel_deg
        lowest = math.ceil((zero + low_deg - _PRINTED_DEG) * steps_per_degree)
        highest = math.floor((zero + high_deg + _PRINTED_DEG) * steps_per_degree)
        return min(max(round((zero + angle_deg) * steps_per_degree), lowest), highest) / steps_per_degree

    async def _jog(self, eeprom: Eeprom, targets: Mapping[GrblAxis, float]) -> None:
        # grbl slows this feed until no axis exceeds its own $11x.
        feed = math.ceil(60 * math.hypot(*map(eeprom.speed_deg_s, targets)))
        words = " ".join(f"{axis.channel.upper()}{target:.3f}" for axis, target in targets.items())
        starts = self._status.position
        cruise_s = max(abs(to - starts[axis.number]) / eeprom.speed_deg_s(axis) for axis, to in targets.items())
        limit_s = SPARE_S + 2 * cruise_s + self.braking_s
        try:
            await self._link.command(f"$J=G90 G21 G53 {words} F{feed}")
            async with asyncio.timeout(limit_s):
                await self._follow()
        except TimeoutError:
            await self._stop()
            raise self._link.error(f"did not end its move within {limit_s:.0f} s. Switch it off and on.") from None
        except InterlockError:
            await self._stop()
            raise
        for axis, target in targets.items():
            missed_deg = abs(self._status.position[axis.number] - target)
            if missed_deg > _tolerance_deg(eeprom, axis, target):
                raise self._link.error(
                    f'stopped axis "{axis.name}" {missed_deg:.3g}° from its target. Check its hold input for noise.'
                )

    async def _follow(self) -> None:
        while True:
            self._status = await self._link.status()
            self._link.require_closed_door()
            if self._status.state.startswith("Door"):
                raise InterlockError("the door was open for a moment, and grbl has stopped.")
            if self._status.state != "Jog":
                return
            await asyncio.sleep(POLL_S)

    async def _home(self, eeprom: Eeprom, line: str, axes: Sequence[GrblAxis]) -> None:
        """Send a homing command, and take the zeros of its axes from where they end."""
        # Each of up to three cycles seeks, backs off, feels for the switch over five pull-offs, and backs off.
        search_deg = SEARCH_FACTOR * max(eeprom.values[key] for key in (130, 131, 132))
        seek_deg_s = min(eeprom.values[key] for key in (25, 110, 111, 112) if eeprom.values[key] > 0) / 60
        feel_s = 7 * eeprom.pull_off_deg / min(seek_deg_s, eeprom.values[24] / 60)
        cycle_s = search_deg / seek_deg_s + feel_s + 4 * (eeprom.values[26] / 1000 + self.braking_s)
        await self._link.home(line, SPARE_S + 3 * eeprom.homing_passes * cycle_s)
        self._status = await self._link.status()
        for axis in axes:
            position = self._status.position[axis.number]
            missed_deg = min(abs(position - end) for end in eeprom.homed_positions(axis))
            if missed_deg > _tolerance_deg(eeprom, axis, position):
                raise self._link.error(
                    f'did not home axis "{axis.name}". Add it to a HOMING_CYCLE in config.h; in grblHAL, to $44.'
                )
            switch = position + eeprom.homing_direction(axis) * eeprom.pull_off_deg
            self._zeros[axis] = switch - (axis.home_angle_deg or 0.0)


def _tolerance_deg(eeprom: Eeprom, axis: GrblAxis, position: float) -> float:
    return 0.5 / eeprom.steps_per_degree(axis) + _PRINTED_DEG + abs(position) * 2**-22


def _unwinding_deg(eeprom: Eeprom, axis: GrblAxis, position: float) -> float:
    """The turn that brings an endless axis back toward zero once it is far out. Only homing resets grbl's count."""
    far = abs(position) > min(_FURTHEST_DEG, _FURTHEST_STEPS / eeprom.steps_per_degree(axis))
    return math.copysign(360.0, -position) if far and axis.travel_deg is None else 0.0


@contextlib.asynccontextmanager
async def open_grbl(settings: GrblSettings, supervisor: Supervisor) -> AsyncIterator[GrblMotion]:
    async with open_port(settings.port, settings.baud) as (reader, writer):
        link = GrblLink(settings.port, reader, writer, supervisor)
        motion = GrblMotion(settings, link, await link.connect(SPARE_S))
        with contextlib.suppress(InterlockError):  # the first move checks, once the door is closed
            link.require_closed_door()
            await motion.check()
        try:
            async with link.health.in_use(motion.watch):
                yield motion
        finally:
            await link.close(motion.braking_s)


@hookimpl
def stirwell_motion_drivers() -> list[MotionDriver]:
    return [MotionDriver("grbl", "a CNC board with grbl 1.1 or grblHAL", open_grbl, GrblSettings, address="port")]
