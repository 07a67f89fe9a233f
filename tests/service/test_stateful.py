"""Random commands, door and stop inputs, device faults and restarts, against the real service.

The world's devices check each order as it arrives: nothing moves and no RF comes on while someone may be inside or
after a stop, nothing moves from an unknown position, and no cabled axis leaves its travel. The invariants here add
what must follow in time.
"""

import asyncio
import itertools
import os
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from tests.service.world import ENDLESS, SHORT, TICK_S, World
from tests.soak.lab import samples

JOBS = {
    "short": SHORT,
    "endless": ENDLESS,
    "two steps": SHORT | {"procedure": "two-steps", "max_positions": 1},
    "home": {"procedure": "home"},
    "jog": {"procedure": "jog", "options": {"jog": {"axis": "table", "by": 70}}},
    "jog the slide": {"procedure": "jog", "options": {"jog": {"axis": "slide", "by": -60}}},
}
TICKS = st.sampled_from([0, 0, 1, 4, 30])
"""How long the world runs after an action. With 0, the next action follows before anything else can happen."""


class LabDay(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.loop = asyncio.new_event_loop()
        self.ids = map(str, itertools.count())
        self.world = None
        self.has_waited = False

    @initialize(with_slide=st.booleans(), job=st.sampled_from(["endless", "two steps"]), ticks=st.integers(0, 80))
    def begin(self, with_slide, job, ticks):
        self.world = self.loop.run_until_complete(World(Path(self.folder.name), with_slide=with_slide).__aenter__())
        self.start(job, True, ticks)

    def teardown(self):
        try:
            if self.world:
                self.loop.run_until_complete(self.world.__aexit__())
                self.assert_no_announced_sweep_is_lost()
        finally:
            self.loop.run_until_complete(self.loop.shutdown_default_executor())
            self.loop.close()
            self.folder.cleanup()

    def act(self, action, ticks):
        async def act_and_wait():
            action()
            for _ in range(ticks):
                await asyncio.sleep(TICK_S)

        self.has_waited = ticks > 0
        self.loop.run_until_complete(act_and_wait())

    def send(self, command, ticks, **keys):
        self.act(lambda: self.world.send(command, id=next(self.ids), **keys), ticks)

    @rule(job=st.sampled_from(list(JOBS)), confirm_zero=st.booleans(), ticks=TICKS)
    def start(self, job, confirm_zero, ticks):
        self.send("start", ticks, confirm_zero=confirm_zero, **JOBS[job])

    @rule(confirm_zero=st.booleans(), ticks=TICKS)
    def resume(self, confirm_zero, ticks):
        self.send("resume", ticks, confirm_zero=confirm_zero, accept_change=True)

    @rule(command=st.sampled_from(["pause", "abort", "continue", "confirm", "reset"]), ticks=TICKS)
    def command(self, command, ticks):
        self.send(command, ticks)

    @rule(ticks=TICKS)
    def abort_only_the_present_job(self, ticks):
        """This has no precondition, since what hypothesis may draw must not depend on the timing of threads."""
        self.send("abort", ticks, run_id=self.world.state.run_id or "none")

    @rule(ticks=TICKS)
    def put_everything_right(self, ticks):
        """Without this, most of a day would be spent with something in the way."""
        world = self.world
        world.free_journal()
        world.switched_off.clear()
        world.stop_pressed = world.vna_is_away = False
        if world.door_open:
            self.act(lambda: world.set_door(False), 0)
        self.send({"stopped": "reset", "waiting": "confirm"}.get(world.state.state, "continue"), ticks)

    @rule(ticks=TICKS)
    def go_in_and_shut_the_door(self, ticks):
        self.act(lambda: self.world.set_door(True), 0)
        self.act(lambda: self.world.set_door(False), ticks)

    @rule(ticks=TICKS)
    def lose_steps(self, ticks):
        self.act(self.world.slip, ticks)

    @rule(ticks=TICKS)
    def move_the_door(self, ticks):
        self.act(lambda: self.world.set_door(not self.world.door_open), ticks)

    @rule(fault=st.sampled_from(["stop", "pins", "pins stay off", "remote", "vna", "disk"]), ticks=TICKS)
    def fail(self, fault, ticks):
        world = self.world
        faults = {
            "stop": world.press_stop,
            "pins": lambda: world.kill("pins"),
            "pins stay off": lambda: world.kill("pins", stays_off=True),
            "remote": lambda: world.kill("remote"),
            "vna": lambda: setattr(world, "vna_is_away", True),
            "disk": world.block_journal,
        }
        self.act(faults[fault], ticks)

    @rule(slow_to_start=st.sampled_from([(), (), ("pins",), ("remote",)]))
    def crash_and_restart(self, slow_to_start):
        self.world.switched_off.update(slow_to_start)
        self.loop.run_until_complete(self.world.crash_and_restart())
        self.has_waited = False
        self.assert_no_announced_sweep_is_lost()

    @invariant()
    def no_device_has_had_a_forbidden_order(self):
        assert self.world.violations == []

    @precondition(lambda self: self.has_waited and (self.world.is_stopped or self.world.someone_inside))
    @invariant()
    def every_stop_brings_every_axis_to_rest(self):
        """Within a few of the world's ticks, which no load on the computer can lengthen."""

        async def at_rest_soon():
            for _ in range(5):
                if self.world.is_at_rest:
                    return True
                await asyncio.sleep(TICK_S)
            return False

        assert self.loop.run_until_complete(at_rest_soon())

    @precondition(lambda self: self.has_waited and self.world.someone_inside and not self.world.vna_is_away)
    @invariant()
    def rf_is_off_while_someone_may_be_inside(self):
        if self.world.state.room != "opening":  # no controller has yet told this daemon anything of the door
            self.loop.run_until_complete(self.world.until(lambda: not self.world.rf_on, limit_s=5))

    def assert_no_announced_sweep_is_lost(self):
        stored = {path.stem: dict(samples(path)) for path in self.world.directory.glob("*.stirwell")}
        for sweep in self.world.heard("sweep"):
            assert stored[sweep.run_id][sweep.position] == sweep.traces["s21"]


TestLabDay = LabDay.TestCase
TestLabDay.settings = settings(
    max_examples=int(os.environ.get("STIRWELL_LAB_DAYS", "20")),
    stateful_step_count=30,
    phases=[Phase.generate],  # threads make a failure too fickle to shrink
    suppress_health_check=list(HealthCheck),
)
