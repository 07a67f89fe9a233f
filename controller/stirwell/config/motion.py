"""The `[motion]` table: its axes, sorted onto the controllers that drive them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from pydantic import Field

from stirwell.api import Axis, InputError, MotionDriver, MotionSettings, Seconds, Settings
from stirwell.api.settings import keys_of, unknown_name
from stirwell.registry import Registry

_PINS = "gpio"


class _Table(Settings):
    driver: str = _PINS
    settle_s: Seconds = Field(0.5, alias="settle")
    axes: tuple[dict[str, Any], ...] = Field(min_length=1)


@dataclass(frozen=True)
class ControllerConfig:
    """One controller: its driver, its keys and its axes."""

    driver: MotionDriver
    settings: MotionSettings
    indices: tuple[int, ...]
    """Where its axes stand in the list of all the chamber's axes."""


@dataclass(frozen=True)
class MotionConfig:
    axes: tuple[Axis, ...]
    settle_s: float
    controllers: tuple[ControllerConfig, ...]


@dataclass
class _Draft:
    """A controller whose keys and axes are still being collected."""

    driver: MotionDriver
    keys: dict[str, Any] = field(default_factory=dict)
    indices: list[int] = field(default_factory=list)


def parse_motion(table: dict[str, Any], folder: Path, registry: Registry) -> MotionConfig:
    """Parse the table, and group its axes by controller. A controller's keys stand there or with one of its axes."""
    shared = {key: value for key, value in table.items() if key not in keys_of(_Table)}
    motion = _Table.parse({key: value for key, value in table.items() if key not in shared}, "motion")
    axes: list[Axis] = []
    drafts: dict[tuple[str, str], _Draft] = {}
    for index, axis_table in enumerate(motion.axes):
        where = f"motion.axes[{index + 1}]"
        axis_table = dict(axis_table)
        driver = registry.motion_drivers.named(str(axis_table.pop("driver", motion.driver)))
        own = {key: axis_table.pop(key) for key in _controller_keys(driver) if key in axis_table}
        address = (shared | own).get(driver.address) if driver.address else None
        draft = drafts.setdefault((driver.name, repr(address)), _Draft(driver))
        for key, value in own.items():
            if draft.keys.setdefault(key, value) != value:
                raise InputError(f"{where}.{key}: another axis of the same controller has another value. Give it once.")
        draft.indices.append(index)
        axes.append(axis := _axis_model(driver).parse(axis_table, where, folder))
        if [other.name for other in axes].count(axis.name) > 1:
            raise InputError(f'motion: two axes are called "{axis.name}". Rename one.')

    read = {key for draft in drafts.values() for key in _controller_keys(draft.driver)}
    if unread := shared.keys() - read:  # the Pi can watch the door for axes that others drive
        pins = registry.motion_drivers.named(_PINS)
        if unknown := sorted(unread - set(_controller_keys(pins))):
            valid = {*keys_of(_Table), *read, *_controller_keys(pins)}
            raise InputError(f"motion: {unknown_name('key', unknown[0], valid)}")
        drafts[_PINS, repr(None)] = _Draft(pins)

    def controller(draft: _Draft) -> ControllerConfig:
        keys = {key: value for key, value in shared.items() if key in _controller_keys(draft.driver)} | draft.keys
        settings = draft.driver.settings.parse({**keys, "axes": [axes[n] for n in draft.indices]}, "motion", folder)
        return ControllerConfig(draft.driver, settings, tuple(draft.indices))

    return MotionConfig(tuple(axes), motion.settle_s, tuple(map(controller, drafts.values())))


def _controller_keys(driver: MotionDriver) -> list[str]:
    return [key for key in keys_of(driver.settings) if key != "axes"]


def _axis_model(driver: MotionDriver) -> type[Axis]:
    model: type[Axis] = get_args(driver.settings.model_fields["axes"].annotation)[0]
    return model
