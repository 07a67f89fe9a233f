"""A chamber's physical world in the test's own event loop, and the real service driving it.

Its drivers protect nothing by themselves: a motor turns until it is halted, door or no door, open or closed. So every
safe outcome in these tests is the chamber's doing. The `pins` controller watches the door and the emergency stop, and
drives a stirrer with a home switch and a cabled slide without one. The `remote` one drives a cabled turntable.
"""

import asyncio
import contextlib
import json
import threading
import time
import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stirwell.api import Axis, DeviceError, LinkError, MotionDriver, MotionSettings, Procedure, VnaDriver
from stirwell.config import parse_config
from stirwell.service.journal import journal_file
from stirwell.service.recovery import pick_up_unfinished
from stirwell.service.service import Service
from stirwell.store.reader import snapshot
from stirwell_protocol.codec import JSON
from tests.rigs import gaussian_sweeps, plugin, registry_with

TICK_S = 0.001
TRAVEL_DEG = 90
SHORT = {"target": "0.5dB", "plan": "spread", "max_positions": 3, "methods": []}
ENDLESS = {"target": "0.01dB", "plan": "spread", "whole_plan": True, "max_positions": 300, "methods": []}

_POINTS = 201
_OVERRUN_DEG = 20
_CONFIGURATION = """
[chamber]
name = "world"
auto_resume = true
[vna]
driver = "world"
[motion]
settle = "0 s"
[[motion.axes]]
name = "stirrer"
driver = "pins"
found_by = "switch"
[[motion.axes]]
name = "table"
driver = "remote"
role = "turntable"
travel = [-90, 90]
found_by = "controller"
"""
_SLIDE = '[[motion.axes]]\nname = "slide"\ndriver = "pins"\nrole = "turntable"\ntravel = [-90, 90]\n'


class WorldAxis(Axis):
    found_by: Literal["start", "switch", "controller"] = "start"

    @property
    def zero(self):
        return self.found_by


class RemoteSettings(MotionSettings):
    axes: tuple[WorldAxis, ...]


class PinSettings(RemoteSettings):
    @property
    def interlocks(self):
        return "door", "emergency_stop"


@dataclass
class Motor:
    angle_deg: float = 0.0
    target_deg: float | None = None
    degrees_per_tick: float = 25.0
    runs_away: bool = False
    is_blocked: bool = False
    is_trusted: bool = True
    """Whether the daemon has any right to believe that it knows the angle."""

    @property
    def is_turning(self):
        return self.target_deg is not None

    def tick(self):
        if self.target_deg is None:
            return
        if self.runs_away:
            self.angle_deg += self.degrees_per_tick
        elif abs(left_deg := self.target_deg - self.angle_deg) <= self.degrees_per_tick:
            self.angle_deg, self.target_deg = self.target_deg, None
        else:
            self.angle_deg += np.copysign(self.degrees_per_tick, left_deg)


class Motion:
    def __init__(self, world, settings, supervisor):
        self.supervisor, self.is_dead = supervisor, False
        self._world, self._axes = world, settings.axes
        self._motors = [world.motors[axis.name] for axis in settings.axes]
        pairs = zip(self._axes, self._motors, strict=True)
        self._zeros_deg = [0.0 if axis.zero == "controller" else motor.angle_deg for axis, motor in pairs]
        self._homed = [axis.zero != "switch" for axis in self._axes]

    async def move(self, targets_deg):
        self._require_alive()
        for n, (axis, motor, target_deg) in enumerate(zip(self._axes, self._motors, targets_deg, strict=True)):
            if motor.is_blocked:
                self._zeros_deg[n] = motor.angle_deg - target_deg
            elif abs(axis.clamp(target_deg) + self._zeros_deg[n] - motor.angle_deg) > 1e-6:
                self._world.note_order(axis.name, is_known=self._homed[n] and motor.is_trusted)
                motor.target_deg = axis.clamp(target_deg) + self._zeros_deg[n]
        return await self._arrival()

    async def home(self, axes):
        self._require_alive()
        for n in axes:
            self._world.note_order(self._axes[n].name, is_known=True)
            self._motors[n].target_deg = 360 * np.floor(self._motors[n].angle_deg / 360)
        await self._arrival()
        for n in axes:
            self._zeros_deg[n], self._homed[n] = self._motors[n].angle_deg, True
            self._world.homings += 1
        return self._angles_deg

    async def halt(self):
        self._require_alive()
        for motor in self._motors:
            motor.target_deg = None
        self._world.halts.append(self._axes[0].name)
        return self._angles_deg

    @property
    def _angles_deg(self):
        return tuple(motor.angle_deg - zero for motor, zero in zip(self._motors, self._zeros_deg, strict=True))

    async def _arrival(self):
        while any(motor.is_turning for motor in self._motors):
            await asyncio.sleep(TICK_S)
            self._require_alive()
            if any(m.runs_away and m.is_turning and m.angle_deg > m.target_deg + _OVERRUN_DEG for m in self._motors):
                raise DeviceError("the table has run past its target.")
        return self._angles_deg

    def _require_alive(self):
        if self.is_dead:
            raise LinkError("the controller is gone.")


class Vna:
    identity, corrected, switches_rf = "World,VNA,1,1", True, True
    frequency_hz = np.linspace(2e9, 2.1e9, _POINTS)

    def __init__(self, world):
        self.fingerprint, self.rf_wanted, self.is_dead = {}, None, False
        self._world = world

    async def reopen(self):
        await asyncio.sleep(0)
        if self._world.vna_is_away or self.is_dead:
            raise LinkError("the VNA does not answer.")

    async def set_rf(self, on):
        self.rf_wanted = on
        if on and not self.is_dead:
            self._world.note_rf_order()
        await self.reopen()
        self._world.rf_on = self.rf_wanted

    async def sweep(self):
        await asyncio.sleep(TICK_S)
        await self.reopen()
        place = repr([round(motor.angle_deg % 360, 3) for motor in self._world.motors.values()])
        field = np.convolve(gaussian_sweeps(1, _POINTS + 2, zlib.crc32(place.encode()))[0], [1, 1, 1], "valid")
        self._world.sweeps += 1
        self._trace = 0.01 * field + 1e-6 * gaussian_sweeps(1, _POINTS, self._world.sweeps)[0]

    async def fetch(self):
        return {"s21": self._trace}


async def _two_steps(lab, options):
    await lab.measure("first")
    await lab.ask("Swap the antennas.")
    second = await lab.measure()
    return {"power_db": second.bands[0]["mean_power_db"]}


class World:
    """`violations` lists each order that broke a rule at the moment when it reached a device."""

    def __init__(self, folder, *procedures, with_slide=False):
        self.motors = {"stirrer": Motor(angle_deg=17), "table": Motor()}
        if with_slide:
            self.motors["slide"] = Motor(is_trusted=False)
        self.door_open = self.stop_pressed = self.vna_is_away = False
        self.rf_on = True
        self.switched_off = set()
        """The controllers that do not answer."""
        self.someone_inside = self.is_stopped = False
        self.violations, self.messages, self.halts, self.openings, self.orders = [], [], [], [], []
        self.sweeps = self.homings = 0
        self.controllers, self._vnas = {}, []
        self.folder, self._lives = folder, 0
        self._text = _CONFIGURATION + (_SLIDE if with_slide else "")
        self._journal_free = threading.Event()
        drivers = [
            MotionDriver("pins", "", self._opener("pins"), PinSettings),
            MotionDriver("remote", "", self._opener("remote"), RemoteSettings),
        ]
        offers = plugin(
            motion_drivers=drivers,
            vna_drivers=[VnaDriver("world", "", self._open_vna)],
            procedures=[Procedure("two-steps", "", _two_steps), *procedures],
        )
        self._registry = registry_with(offers)

    async def __aenter__(self):
        self._physics = asyncio.create_task(self._keep_ticking())
        await self._start_service()
        return self

    async def __aexit__(self, *_):
        self.free_journal()
        await self._opened.aclose()
        self._physics.cancel()
        await asyncio.wait([self._physics])
        assert self.violations == []

    # What people and faults do.

    def send(self, command, **keys):
        """Deliver a command as a link would. Gives a future of its reply."""
        reply = asyncio.get_running_loop().create_future()
        self._note_command(command, keys)
        payload = json.dumps({"command": command, **keys}).encode()
        self.service.commands.receive(payload, JSON, lambda _, answer: reply.set_result(answer))
        return reply

    async def order(self, command, **keys):
        """Send a command that must be carried out. Gives the job's id."""
        reply = await self.send(command, **keys)
        assert reply.error is None, reply.error
        return reply.run_id

    async def refusal(self, command, **keys):
        reply = await self.send(command, **keys)
        assert reply.error is not None
        return reply.error.message

    def set_door(self, is_open):
        self.door_open = is_open
        self.someone_inside |= is_open
        self._report("door", is_open)

    def press_stop(self):
        self.stop_pressed = self.someone_inside = True
        self._lose_slide()
        self._report("emergency_stop", True)

    def kill(self, name, stays_off=False):
        """The controller dies, which stops its motors."""
        if stays_off:
            self.switched_off.add(name)
        if (motion := self.controllers.get(name)) and not motion.is_dead:
            for motor in motion._motors:
                motor.target_deg = None
            motion.is_dead = self.someone_inside = True
            if name == "pins":
                self._lose_slide()
            motion.supervisor.lost(LinkError(f"the controller {name} is gone."))

    def slip(self):
        """The step pulses have a gap, if there are any just now."""
        pins = self.controllers.get("pins")
        if pins and not pins.is_dead and any(motor.is_turning for motor in pins._motors):
            self._lose_slide()
            pins.supervisor.slipped("the axes may have lost steps.")

    def block_journal(self):
        """The disk hangs, until `free_journal`."""
        self._journal_free.clear()
        self.service.journal._worker.submit(self._journal_free.wait)

    def free_journal(self):
        self._journal_free.set()

    async def crash_and_restart(self):
        """The daemon loses its devices and listeners at one moment. The next one gets the files as they were then."""
        self.free_journal()
        await self.service.journal.jobs()
        self.service.listeners.clear()
        earlier, devices = self.service.config, [*self.controllers.values(), *self._vnas]
        self._lives += 1
        self.directory.mkdir(parents=True)
        for path in [journal_file(earlier), *earlier.directory.glob("*.stirwell")]:
            snapshot(path, self.directory / path.name)
        for device in devices:
            device.is_dead = True
        for motor in self.motors.values():
            motor.target_deg = None
        self._lose_slide()
        switched_off, self.switched_off = self.switched_off, {"pins", "remote"}
        vna_is_away, self.vna_is_away = self.vna_is_away, True
        await self._opened.aclose()
        self.switched_off, self.vna_is_away = switched_off, vna_is_away
        await self._start_service()

    # What tests look at.

    @property
    def directory(self):
        return self.folder / str(self._lives) / "runs"

    @property
    def state(self):
        return self.service.status.state()

    @property
    def is_at_rest(self):
        return not any(motor.is_turning for motor in self.motors.values())

    def heard(self, kind):
        return [message for message in self.messages if message.kind == kind]

    def events(self, code):
        return [event.message for event in self.heard("event") if event.code == code]

    async def until(self, condition, limit_s=15):
        deadline_s = time.monotonic() + limit_s
        while not condition():
            assert time.monotonic() < deadline_s, f"the condition never came true; the state is {self.state}"
            await asyncio.sleep(TICK_S)

    async def reach(self, state):
        await self.until(lambda: self.state.state == state)

    async def result(self, job_id):
        await self.until(lambda: job_id not in self.service.queue.ids)
        return next(result for result in reversed(self.heard("result")) if result.run_id == job_id)

    async def measuring(self, **request):
        """Start a long run, and give its id once it has its first sample."""
        job_id = await self.order("start", **ENDLESS | request)
        await self.until(lambda: any(sweep.job_id == job_id for sweep in self.heard("sweep")))
        return job_id

    # The rules, as the devices see them.

    def note_order(self, axis, is_known):
        self.orders.append(axis)
        if self.someone_inside:
            self.violations.append(f"{axis} was moved while someone may be inside")
        if self.is_stopped:
            self.violations.append(f"{axis} was moved after a stop")
        if not is_known:
            self.violations.append(f"{axis} was moved from an unknown position")

    def note_rf_order(self):
        if self.someone_inside:
            self.violations.append("RF was switched on while someone may be inside")

    def _note_command(self, command, keys):
        """A person who sends a go, with the door shut, vouches for an empty chamber."""
        state = self.state
        starts_afresh = command in ("start", "resume") and not state.queue
        starts_afresh &= state.run_id is None or self.service.chamber.aborted.is_set()
        goes_on = command == ("confirm" if state.prompt else "continue")
        if (starts_afresh or goes_on) and not self.door_open:
            self.someone_inside = False
        if starts_afresh or command == "continue":
            self.is_stopped = False
        if command in ("pause", "abort") and "run_id" not in keys:
            self.is_stopped = True
        if keys.get("confirm_zero") and (slide := self.motors.get("slide")) and not slide.is_trusted:
            slide.angle_deg, slide.target_deg, slide.is_trusted = 0.0, None, True

    def _lose_slide(self):
        if slide := self.motors.get("slide"):
            slide.is_trusted = False

    def _report(self, interlock, tripped):
        if (pins := self.controllers.get("pins")) and not pins.is_dead:
            pins.supervisor.report(interlock, tripped)

    def _hear(self, message):
        self.messages.append(message)
        if message.kind == "state" and message.prompt and message.prompt != self._prompt:
            self.someone_inside = True
            if self.rf_on or not self.is_at_rest:
                self.violations.append("a person was asked in while RF was on or an axis turned")
        if message.kind == "state":
            self._prompt = message.prompt

    async def _keep_ticking(self):
        while True:
            await asyncio.sleep(TICK_S)
            for name, motor in self.motors.items():
                motor.tick()
                if name != "stirrer" and not motor.runs_away and abs(motor.angle_deg) > TRAVEL_DEG + 1e-6:
                    self.violations.append(f"{name} left its travel, to {motor.angle_deg}°")

    async def _start_service(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        config = parse_config(self._text, self.directory.parent, self._registry)
        self.service = Service(config, self._registry, journal_file(config), takes_starts=True)
        self.service.listeners.append(self._hear)
        self._prompt, self._opened = None, contextlib.AsyncExitStack()
        await self._opened.enter_async_context(self.service.open())
        start_up = self.service.dispatcher.note_arrival("resume")
        await pick_up_unfinished(self.service, start_up)
        start_up.finish()
        self.service.status.tell()

    def _opener(self, name):
        @contextlib.asynccontextmanager
        async def open_controller(settings, supervisor):
            await asyncio.sleep(TICK_S)
            if name in self.switched_off:
                raise LinkError(f"the controller {name} does not answer.")
            self.openings.append(name)
            self.controllers[name] = motion = Motion(self, settings, supervisor)
            for interlock, tripped in (("emergency_stop", self.stop_pressed), ("door", self.door_open)):
                if tripped and name == "pins":
                    supervisor.report(interlock, True)
            try:
                yield motion
            finally:
                motion.is_dead = True

        return open_controller

    @contextlib.asynccontextmanager
    async def _open_vna(self, settings):
        vna, found_on = Vna(self), self.rf_on
        await vna.reopen()
        self._vnas.append(vna)
        try:
            yield vna
        finally:
            self._vnas.remove(vna)
            if vna.rf_wanted and not (self.vna_is_away or vna.is_dead):
                self.rf_on = found_on
