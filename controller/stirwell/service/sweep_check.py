"""The part of `stirwell check` that sweeps the resting chamber. It needs no instrument's manual to be right."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from stirwell.api import Complexes, DetailedVna, DeviceError, InputError, LinkError, Vna
from stirwell.api.units import format_hz
from stirwell.chamber.chamber import Chamber
from stirwell.chamber.receiver import Receiver, SweepLost
from stirwell.chamber.safety import DOOR_IS_OPEN
from stirwell.statistics.resting_sweeps import (
    decay_in_steps,
    mean_power,
    noise_margin_db,
    noise_power,
    parts_of,
    speed_loss,
)
from stirwell.waiting import see_out

Say = Callable[[str, Literal["ok", "warning"], str], None]
"""Takes a verdict's part, status and message."""

_LEAST_MARGIN_DB = 20.0
_LEAST_MARGIN_TO_JUDGE_DB = 10.0
_MOST_LOSS_DB = 0.1
_SLOWER_BY = 10
_STEPPED_UP_TO_HZ = 1e3  # analysers that ramp their source step it instead at so narrow an IF bandwidth
_LONGEST_SLOW_SWEEP_S = 60.0
_DRIVEN_PORTS = 2
_MOST_STEP_TIMES_DECAY = 1 / 3  # beyond it, the method decay-time finds the echoes wrapped round
_GOOD_STEP_TIMES_DECAY = 1 / 5
_LEAST_POINTS_FOR_A_DECAY = 50


async def take_trace(receiver: Receiver, parameter: str) -> Complexes:
    """Sweep and fetch once. A check does not repeat a lost sweep, but says why it was lost."""
    try:
        await receiver.sweep()
        return (await receiver.fetch())[parameter]
    except SweepLost:
        raise receiver.failure or DeviceError(DOOR_IS_OPEN) from None


def checked_parameter(chamber: Chamber) -> str:
    """A transmission if one is measured, since a reflection is mostly the antenna's own."""
    parameters = chamber.config.vna.parameters
    return next((name for name in ("s21", "s12") if name in parameters), parameters[0])


class SweepCheck:
    """Sweeps twice as configured and then much more slowly, and judges the noise, the speed and the frequency step."""

    # The two sweeps as configured, and the time that each took.
    _first: Complexes
    _second: Complexes
    _sweep_s: float

    def __init__(self, chamber: Chamber, vna: Vna, say: Say) -> None:
        self._chamber = chamber
        self._vna = vna
        self._say = say
        self._receiver = Receiver(chamber, vna)
        self._parameter = checked_parameter(chamber)
        self._frequency_hz = vna.frequency_hz
        self._settings = dict(vna.fingerprint)

    async def run(self) -> None:
        began_s = time.monotonic()
        self._first = await take_trace(self._receiver, self._parameter)
        self._second = await take_trace(self._receiver, self._parameter)
        self._sweep_s = (time.monotonic() - began_s) / 2
        if isinstance(self._vna, DetailedVna) and not self._vna.stops_mid_sweep:
            delay = f"RF may stay on for a whole sweep after the door opens, which is up to {self._sweep_s:.2g} s."
            self._say("vna", "warning", f"{delay} This VNA may not break off a sweep, so wait that long at the door.")
        self._judge_noise()
        if noise_margin_db(self._first, self._second) >= _LEAST_MARGIN_TO_JUDGE_DB:
            self._judge_step(await self._judge_speed())

    def _judge_noise(self) -> None:
        first = self._first
        second = self._second
        facts = f"{10 * math.log10(mean_power(first)):.0f} dB, and a sweep takes {self._sweep_s:.2g} s."
        if np.array_equal(first, second):
            self._say("signal", "warning", f"{facts} Two sweeps are exactly alike: check that the VNA really sweeps.")
            return
        weakest = min(parts_of(len(first)), key=lambda part: noise_margin_db(first[part], second[part]))
        weakest_db = noise_margin_db(first[weakest], second[weakest])
        if weakest_db < _LEAST_MARGIN_DB:
            margin = f"It lies only {weakest_db:.0f} dB above the noise from {self._name_of(weakest)}."
            remedy = "Check the cables, then raise vna.power or lower vna.if_bandwidth."
            self._say("signal", "warning", f"{facts} {margin} {remedy}")
        else:
            self._say("signal", "ok", f"{facts} It lies {noise_margin_db(first, second):.0f} dB above the noise.")

    async def _judge_speed(self) -> Complexes:
        """Compare with each kind of slow sweep that the VNA offers. Give the sweep that can be trusted most."""
        # A source that ramps at any IF bandwidth sweeps no slower, relative to its filter, when that is narrowed.
        trials = [self._with_narrow_filter, self._with_long_sweep_time]
        alike = []
        for trial in trials:
            try:
                result = await trial()
            except (LinkError, InputError) as error:
                self._say("speed", "warning", f"a slow sweep failed, so a loss would go unseen: {error}")
                return self._first
            if result is None:
                continue
            slow, how, remedy = result
            if loss := self._describe_loss(slow):
                self._say("speed", "warning", f"the configured sweep reads {loss} than one with {how}. {remedy}")
                return slow
            alike.append(how)
        if alike:
            self._say("speed", "ok", f"a slow sweep with {' or with '.join(alike)} reads the same level.")
        else:
            reason = f"this VNA cannot be made much slower, or would then take over {_LONGEST_SLOW_SWEEP_S:g} s"
            self._say("speed", "ok", f"not compared with a slow sweep, because {reason}.")
        return self._first

    async def _with_narrow_filter(self) -> tuple[Complexes, str, str] | None:
        """A sweep at a narrow IF bandwidth, how it was slowed, and the remedy if it reads otherwise."""
        bandwidth_hz = self._narrow_bandwidth_hz()
        if bandwidth_hz is None:
            return None
        if isinstance(self._vna, DetailedVna):
            slow = await self._slowed(self._vna, if_bandwidth_hz=bandwidth_hz)
        else:
            slow = await self._opened_anew(bandwidth_hz)
        if slow is None:
            return None
        remedy = f'Choose a stepped sweep at its panel, or set vna.if_bandwidth = "{format_hz(bandwidth_hz)}".'
        return slow, f"an IF bandwidth of {format_hz(bandwidth_hz)}", f"The VNA sweeps too fast. {remedy}"

    async def _with_long_sweep_time(self) -> tuple[Complexes, str, str] | None:
        """A sweep of a long duration, how it was slowed, and the remedy if it reads otherwise."""
        if not isinstance(self._vna, DetailedVna) or self._settings.get("stepped"):
            return None
        duration_s = min(_SLOWER_BY * self._sweep_s, _LONGEST_SLOW_SWEEP_S / _DRIVEN_PORTS)
        sweep_time_s = duration_s / self._settings.get("averages", 1)
        slow = await self._slowed(self._vna, sweep_time_s=sweep_time_s)
        if slow is None:
            return None
        remedy = "Choose a stepped sweep or that sweep time at its panel, or raise vna.points."
        return slow, f"a sweep time of {sweep_time_s:.2g} s", f"The VNA sweeps too fast. {remedy}"

    def _narrow_bandwidth_hz(self) -> float | None:
        """A power of ten, as every analyser offers, that is much narrower and yet does not take too long."""
        configured_hz = self._settings.get("if_bandwidth_hz")
        if not configured_hz:
            return None
        readings = _DRIVEN_PORTS * len(self._frequency_hz) * self._settings.get("averages", 1)
        bandwidth_hz = min(_STEPPED_UP_TO_HZ, 10.0 ** math.floor(math.log10(configured_hz / _SLOWER_BY)))
        while readings / bandwidth_hz > _LONGEST_SLOW_SWEEP_S:
            bandwidth_hz *= 10
        return bandwidth_hz if bandwidth_hz <= configured_hz / 3 else None

    async def _slowed(self, vna: DetailedVna, **how: float) -> Complexes | None:
        async with vna.slowed(**how) as is_slower:
            return await take_trace(self._receiver, self._parameter) if is_slower else None

    async def _opened_anew(self, if_bandwidth_hz: float) -> Complexes | None:
        """Slow a driver that takes its IF bandwidth only when it is opened."""
        rf = self._chamber.rf
        configured_hz = self._settings["if_bandwidth_hz"]
        try:
            vna = await rf.take_with(if_bandwidth_hz)
            if vna.fingerprint.get("if_bandwidth_hz") == configured_hz:
                return None
            return await take_trace(Receiver(self._chamber, vna), self._parameter)
        finally:
            await see_out(asyncio.create_task(rf.take_with(configured_hz)))

    def _describe_loss(self, slow: Complexes) -> str | None:
        """How much lower or higher the configured sweep reads, or None if that is too little to matter."""
        parts = parts_of(len(slow))
        losses = [speed_loss(self._first[part], self._second[part], slow[part]) for part in parts]
        if not any(loss.exceeds(_MOST_LOSS_DB) for loss in losses):
            return None
        losses_db = np.array([loss.loss_db for loss in losses])
        worst = int(np.abs(losses_db).argmax())
        amount = f"{abs(losses_db.mean()):.1f} dB {'lower' if losses_db.mean() > 0 else 'higher'}"
        if len(parts) == 1:
            return amount
        return f"{amount} (by up to {abs(losses_db[worst]):.1f} dB, from {self._name_of(parts[worst])})"

    def _judge_step(self, sweep: Complexes) -> None:
        steps_hz = np.diff(self._frequency_hz)
        is_transmission = self._parameter in ("s21", "s12")
        if not (is_transmission and len(sweep) >= _LEAST_POINTS_FOR_A_DECAY and np.ptp(steps_hz) < steps_hz[0] / 10):
            needs = f"s21 or s12 at {_LEAST_POINTS_FOR_A_DECAY} or more evenly spaced points"
            self._say("step", "ok", f"not compared with the decay time, which needs {needs}.")
            return
        step_hz = float(steps_hz.mean())
        decay = decay_in_steps(sweep, noise_power(self._first, self._second) / mean_power(self._first))
        if math.isfinite(decay.estimate):
            step_times_decay = decay.estimate
            decay_time = f"a decay time of about {1e9 * step_times_decay / step_hz:.0f} ns"
        else:
            step_times_decay = decay.at_least
            decay_time = f"a decay time of at least {1e9 * step_times_decay / step_hz:.0f} ns"
        if decay.at_least > _MOST_STEP_TIMES_DECAY:
            points = math.ceil(len(steps_hz) * step_times_decay / _GOOD_STEP_TIMES_DECAY) + 1
            self._say(
                "step",
                "warning",
                f"{format_hz(step_hz)} is too coarse for {decay_time}. The mean power is still right, but the decay "
                f"time and Q cannot be found. Raise vna.points to {points} or more, or narrow the band.",
            )
        elif step_times_decay > _MOST_STEP_TIMES_DECAY:
            self._say(
                "step", "ok", f"{format_hz(step_hz)} may be too coarse for {decay_time}. More vna.points will tell."
            )
        else:
            self._say("step", "ok", f"{format_hz(step_hz)} is fine enough for {decay_time}.")

    def _name_of(self, part: slice) -> str:
        frequency_hz = self._frequency_hz[part]
        return f"{format_hz(frequency_hz[0])} to {format_hz(frequency_hz[-1])}"
