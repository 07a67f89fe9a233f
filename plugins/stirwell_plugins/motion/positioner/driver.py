"""Commercial turntables and stirrers, whose controller is given a target and polled until it is there."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import dataclass

from stirwell.api import DeviceError, MotionDriver, Supervisor, hookimpl
from stirwell_plugins.motion.health import Health
from stirwell_plugins.motion.positioner.dialogue import Dialogue, Reading
from stirwell_plugins.motion.positioner.link import open_link
from stirwell_plugins.motion.positioner.settings import OVERRUN_DEG, PositionerAxis, PositionerSettings
from stirwell_plugins.motion.stepper import nearest_step

START_S = 3.0
"""How long a controller may still say idle after a seek."""
STALL_S = 20.0

_POLL_S = 0.04
_WATCH_S = 1.0
_SLOWEST_DEG_S = 1.0  # the true speed is unknown where it is a preset
_STILL_DEG = 0.11  # an encoder's last digit may flicker
_BRAKING_DEG = 30.0


@dataclass
class Shaft:
    """What is known of one axis."""

    axis: PositionerAxis
    reading: Reading
    angle_deg: float
    at_rest: bool = False
    """Idle at the last two polls, and at one angle: a table may coast, or turn before it says busy."""
    has_moved: bool = False
    """Busy, or turning, at some time since the last command."""


class PositionerMotion:
    def __init__(self, settings: PositionerSettings, dialogue: Dialogue) -> None:
        self._settings = settings
        self._dialect = settings.dialect
        self._dialogue = dialogue
        self._shafts: list[Shaft] = []

    async def set_up(self) -> None:
        for axis in self._settings.axes:
            await self._dialogue.command(axis, self._dialect.setup)
            # The reading comes before the speed, so that a mast, which answers in centimetres, is left as it was.
            reading = await self._dialogue.read(axis)
            if (speed := self._dialect.speed) and (value := self._settings.speed_value(axis)) is not None:
                await self._dialogue.command(axis, [speed.command], speed=f"{value:.{speed.decimals}f}")
            self._shafts.append(Shaft(axis, reading, self._unwrap(axis, reading.angle_deg, reading.angle_deg)))

    async def move(self, targets_deg: Sequence[float]) -> tuple[float, ...]:
        returned_deg = self._angles_deg
        await self._poll()
        routes = {}
        for index, (shaft, to_deg, was_deg) in enumerate(zip(self._shafts, targets_deg, returned_deg, strict=True)):
            if not shaft.reading.homed:
                remedy = (
                    "Initialise it by hand" if shaft.axis.travel_deg else "Initialise it by hand, or say home = true"
                )
                raise self._dialogue.error(shaft.axis, f"has not found its zero since it was switched on. {remedy}.")
            if not (to_deg == was_deg and self._is_near(shaft, to_deg)):
                routes[index] = self._route(shaft, to_deg)
        for leg in range(max(map(len, routes.values()), default=0)):
            await self._seek({index: route[leg] for index, route in routes.items() if leg < len(route)})
        if not all(shaft.reading.idle for shaft in self._shafts):
            raise DeviceError(f"the positioner at {self._settings.resource} moves unbidden. Check its front panel.")
        return self._angles_deg

    async def halt(self) -> tuple[float, ...]:
        await self._dialogue.stop(self._settings.axes)
        await self._wait(lambda _: True, _BRAKING_DEG)
        return self._angles_deg

    async def home(self, axes: Sequence[int]) -> tuple[float, ...]:
        await self._poll()
        lost = [self._shafts[index] for index in axes if not self._shafts[index].reading.homed]
        if lost and self._dialect.home:
            for shaft in lost:
                await self._dialogue.command(shaft.axis, [self._dialect.home.command])
            await self._wait(lambda _: all(shaft.reading.homed for shaft in lost), 720.0)
        return self._angles_deg

    async def watch(self) -> None:
        """Notice a controller that is switched off or unplugged while its axes rest."""
        while True:
            await asyncio.sleep(_WATCH_S)
            # Never within a move, where a ping could swallow the refusal of the command before it.
            if time.monotonic() - self._dialogue.last_exchange_s >= _WATCH_S:
                await self._dialogue.ping(self._settings.axes[0])

    @property
    def _angles_deg(self) -> tuple[float, ...]:
        return tuple(shaft.angle_deg for shaft in self._shafts)

    def _route(self, shaft: Shaft, target_deg: float) -> list[float]:
        """Angles that the controller can be sent, so close together that it cannot take the other way round."""
        step_deg = self._dialect.resolution_deg
        steps = nearest_step(shaft.axis, target_deg, 1 / step_deg)
        distance_deg = steps * step_deg - shaft.angle_deg
        if abs(distance_deg) < step_deg / 2:
            return []
        longest_deg = 179.0 if self._dialect.forward == self._dialect.backward else 359.0
        legs = math.ceil(abs(distance_deg) / (longest_deg - step_deg))
        return [step_deg * round(steps - distance_deg / step_deg * left / legs) for left in reversed(range(legs))]

    async def _seek(self, targets_deg: Mapping[int, float]) -> None:
        dialect = self._dialect
        legs = [(self._shafts[index], to_deg) for index, to_deg in targets_deg.items()]

        def arrived(waited_s: float) -> bool:
            # A step smaller than the tolerance looks done before it has begun.
            if all(self._is_near(shaft, to_deg) and shaft.has_moved for shaft, to_deg in legs):
                return True
            return waited_s > START_S

        for shaft, to_deg in legs:
            sent_deg = round(to_deg, dialect.decimals)
            sent_deg = sent_deg % 360 if self._wraps(shaft.axis) else sent_deg + 0.0  # no "-0.0"
            commands = dialect.forward if to_deg > shaft.angle_deg else dialect.backward
            await self._dialogue.command(shaft.axis, commands, angle=f"{sent_deg:.{dialect.decimals}f}")
        await self._wait(arrived, 360.0)
        for shaft, to_deg in legs:
            if not self._is_near(shaft, to_deg):
                mode = "non-continuous" if shaft.axis.travel_deg else "continuous"
                raise self._dialogue.error(
                    shaft.axis,
                    f"{'stopped' if shaft.has_moved else 'stayed'} at {shaft.angle_deg:g}° when sent to {to_deg:g}°. "
                    f"Check the controller's limits, that it is set to {mode} rotation, and tolerance.",
                )
            shaft.angle_deg = self._unwrap(shaft.axis, shaft.reading.angle_deg, to_deg)

    async def _wait(self, done: Callable[[float], bool], distance_deg: float) -> None:
        """Poll until all axes are at rest and `done`, which is told for how long they have been."""
        slowest_deg_s = min(_SLOWEST_DEG_S, *(axis.speed_deg_s for axis in self._settings.axes))
        began = time.monotonic()
        turned = began
        rested = began
        marks_deg = self._angles_deg
        for shaft in self._shafts:
            shaft.has_moved = False
        await self._poll()
        while True:
            await asyncio.sleep(_POLL_S)
            now = time.monotonic()
            await self._poll()
            restless = [shaft for shaft in self._shafts if not shaft.at_rest]
            if restless:
                rested = time.monotonic()
            elif done(now - rested):
                return
            if math.dist(marks_deg, self._angles_deg) > _STILL_DEG:
                marks_deg = self._angles_deg
                turned = time.monotonic()
            if now - turned > STALL_S or now - began > STALL_S + distance_deg / slowest_deg_s:
                shaft = (restless or self._shafts)[0]
                raise self._dialogue.error(
                    shaft.axis,
                    f"has not finished after {now - began:.0f} s, and is at {shaft.angle_deg:g}°. "
                    "Check its motor, and that nothing blocks it.",
                )

    async def _poll(self) -> None:
        for shaft in self._shafts:
            axis = shaft.axis
            reading = await self._dialogue.read(axis)
            angle_deg = self._unwrap(axis, reading.angle_deg, shaft.angle_deg)
            turned_deg = abs(angle_deg - shaft.angle_deg)
            shaft.at_rest = reading.idle and shaft.reading.idle and turned_deg < _STILL_DEG
            if not reading.idle or turned_deg > 0:
                shaft.has_moved = True
            shaft.reading = reading
            shaft.angle_deg = angle_deg
            slack_deg = OVERRUN_DEG + self._settings.tolerance_deg(axis)
            if axis.travel_deg and not axis.travel_deg[0] - slack_deg <= angle_deg <= axis.travel_deg[1] + slack_deg:
                raise self._dialogue.error(
                    axis,
                    f"is at {angle_deg:g}°, outside its travel. Look at its cables, bring it back from the "
                    "front panel, and check that the controller is set to non-continuous rotation.",
                )

    def _wraps(self, axis: PositionerAxis) -> bool:
        return self._dialect.wraps or axis.travel_deg is None

    def _unwrap(self, axis: PositionerAxis, reading_deg: float, near_deg: float) -> float:
        if not self._wraps(axis):
            return reading_deg
        near_deg = sum(axis.travel_deg) / 2 if axis.travel_deg else near_deg
        return round(reading_deg + 360 * round((near_deg - reading_deg) / 360), 6)

    def _is_near(self, shaft: Shaft, target_deg: float) -> bool:
        missed_deg = self._unwrap(shaft.axis, shaft.reading.angle_deg, target_deg) - target_deg
        return round(abs(missed_deg), 6) <= self._settings.tolerance_deg(shaft.axis)


@contextlib.asynccontextmanager
async def open_positioner(settings: PositionerSettings, supervisor: Supervisor) -> AsyncIterator[PositionerMotion]:
    async with open_link(settings.resource, settings.visa_library, settings.dialect) as link:
        health = Health(supervisor)
        dialogue = Dialogue(settings.resource, settings.dialect, link, health)
        await dialogue.skip_stray_lines()
        for axis in settings.axes:
            await dialogue.check_identity(axis)
        try:
            motion = PositionerMotion(settings, dialogue)
            await motion.set_up()
            async with health.in_use(motion.watch):
                yield motion
        finally:
            with contextlib.suppress(DeviceError):
                await dialogue.stop(settings.axes)


@hookimpl
def stirwell_motion_drivers() -> list[MotionDriver]:
    summary = "a commercial turntable or stirrer, over VISA or a serial port"
    return [MotionDriver("positioner", summary, open_positioner, PositionerSettings, address="resource")]
