"""An axis that a person moves, such as an antenna on marked spots."""

import contextlib
from collections.abc import AsyncIterator, Sequence
from typing import Literal

from pydantic import Field

from stirwell.api import Axis, Degrees, DegreesPerSecond, MotionDriver, MotionSettings, Supervisor, hookimpl


class ManualAxis(Axis):
    role: Literal["stirrer", "turntable"] = "turntable"
    speed_deg_s: DegreesPerSecond = Field(0.2, alias="speed")
    """Tells a plan what a move costs."""
    resolution_deg: Degrees = Field(1.0, alias="resolution", gt=0)

    @property
    def zero(self) -> Literal["hand"]:
        return "hand"

    def nearest_mark(self, angle_deg: float) -> float:
        return self.clamp(self.resolution_deg * round(angle_deg / self.resolution_deg))


class ManualSettings(MotionSettings):
    axes: tuple[ManualAxis, ...] = Field(min_length=1)


class ManualMotion:
    def __init__(self, axes: Sequence[ManualAxis], supervisor: Supervisor) -> None:
        self._axes = axes
        self._supervisor = supervisor
        self._angles_deg = (0.0,) * len(axes)
        self._in_doubt = set(range(len(axes)))
        """Those that nobody has confirmed, at first or since a request was cut short."""

    async def move(self, targets_deg: Sequence[float]) -> tuple[float, ...]:
        marks_deg = tuple(map(ManualAxis.nearest_mark, self._axes, targets_deg))
        self._in_doubt |= {n for n, angle_deg in enumerate(self._angles_deg) if marks_deg[n] != angle_deg}
        if self._in_doubt:
            tasks = [self._task(self._axes[n], marks_deg[n]) for n in sorted(self._in_doubt)]
            await self._supervisor.ask(f"Set {' and '.join(tasks)}, then leave the chamber and close the door.")
        self._angles_deg = marks_deg
        self._in_doubt.clear()
        return marks_deg

    async def halt(self) -> tuple[float, ...]:
        return self._angles_deg

    async def home(self, axes: Sequence[int]) -> tuple[float, ...]:
        return self._angles_deg

    @staticmethod
    def _task(axis: ManualAxis, angle_deg: float) -> str:
        return f'"{axis.name}" to {angle_deg if axis.travel_deg else axis.wrap(angle_deg):g}°'


@contextlib.asynccontextmanager
async def open_manual(settings: ManualSettings, supervisor: Supervisor) -> AsyncIterator[ManualMotion]:
    yield ManualMotion(settings.axes, supervisor)


@hookimpl
def stirwell_motion_drivers() -> list[MotionDriver]:
    return [MotionDriver("manual", "asks a person to move the antenna", open_manual, ManualSettings)]
