"""Moves outside a run, which a person asks for and watches."""

import contextlib
from collections.abc import AsyncIterator, Coroutine
from dataclasses import replace
from typing import Any, TypeVar

from stirwell.api import Axis, DeviceError, InputError
from stirwell.api.settings import unknown_name
from stirwell.chamber.interlocks import ControllerSupervisor, Interlocks
from stirwell.chamber.positioner import Positioner
from stirwell.config.motion import MotionConfig
from stirwell.waiting import Interrupted, unless

T = TypeVar("T")

BLIND_DEG = 15.0
"""How far an axis with cables may be jogged while its angle is unknown."""


def motor_named(config: MotionConfig, name: str) -> int:
    motors = {axis.name: n for n, axis in enumerate(config.axes) if axis.zero != "hand"}
    if name not in motors:
        raise InputError(unknown_name("axis with a motor", name, motors))
    return motors[name]


async def watched(interlocks: Interlocks, move: Coroutine[Any, Any, T]) -> T:
    """The door, the emergency stop or a signal ends it, and nothing carries on."""
    try:
        return await unless([interlocks.controls.held], move)
    except Interrupted:
        if reason := interlocks.controls.reason:
            raise DeviceError(f"the move was stopped: {reason}") from None
        raise


async def home(config: MotionConfig, interlocks: Interlocks, names: list[str]) -> dict[str, float]:
    """By default, every axis that has a switch. Gives their angles."""
    with_switch = [n for n, axis in enumerate(config.axes) if axis.zero == "switch"]
    chosen = [motor_named(config, name) for name in names] or with_switch
    if not chosen or set(chosen) - set(with_switch):
        which = f'axis "{config.axes[min(set(chosen) - set(with_switch))].name}" has no' if chosen else "no axis has a"
        raise InputError(f"{which} home switch. Wire one, and add it to the configuration.")
    async with _ready(config, interlocks) as positioner:
        await watched(interlocks, positioner.home(chosen))
        return {config.axes[n].name: positioner.angles_deg[n] for n in chosen}


async def jog(config: MotionConfig, interlocks: Interlocks, name: str, by_deg: float) -> dict[str, float]:
    """Gives the angle by which it turned."""
    axis = config.axes[index := motor_named(config, name)]
    if axis.travel_deg and axis.zero != "controller":
        if abs(by_deg) > BLIND_DEG:
            raise InputError(
                f'axis "{name}" carries cables, and its angle is unknown. Jog it by {BLIND_DEG:g}° at most, and watch.'
            )
        config = _with_axis(config, index, axis.model_copy(update={"travel_deg": (-BLIND_DEG, BLIND_DEG)}))
    async with _ready(config, interlocks) as positioner:
        return {name: await watched(interlocks, positioner.turn(index, by_deg))}


async def disarm(config: MotionConfig, interlocks: Interlocks) -> None:
    """Leaving a driver makes its hardware safe. One that fails does not keep the others live."""
    failures = []
    for number, controller in enumerate(config.controllers):
        try:
            async with controller.driver.open(controller.settings, ControllerSupervisor(interlocks, number)) as motion:
                await motion.halt()
        except DeviceError as error:
            failures.append(str(error))
    if failures:
        raise DeviceError("\n".join(failures))


@contextlib.asynccontextmanager
async def _ready(config: MotionConfig, interlocks: Interlocks) -> AsyncIterator[Positioner]:
    async with Positioner(config, interlocks).open() as positioner:
        interlocks.require_clear()
        yield positioner


def _with_axis(config: MotionConfig, index: int, axis: Axis) -> MotionConfig:
    axes = (*config.axes[:index], axis, *config.axes[index + 1 :])
    controllers = [
        replace(each, settings=each.settings.model_copy(update={"axes": tuple(axes[n] for n in each.indices)}))
        for each in config.controllers
    ]
    return MotionConfig(axes, config.settle_s, tuple(controllers))
