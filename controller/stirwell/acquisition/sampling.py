"""The loop of a live run: move, settle, sweep, and record while the next move is under way."""

import asyncio
import contextlib
from functools import partial

from stirwell.acquisition.check_sweeps import CheckSweeps
from stirwell.acquisition.recorder import Recorder
from stirwell.acquisition.resumption import Comparison, Resumption
from stirwell.acquisition.rig import Rig
from stirwell.acquisition.route import Position, Route
from stirwell.api import Sweep
from stirwell.chamber.receiver import SweepLost
from stirwell.waiting import wind_up
from stirwell_protocol.messages import Outcome


class Sampling:
    def __init__(self, rig: Rig, route: Route, recorder: Recorder, limit_s: float | None) -> None:
        self._rig = rig
        self._route = route
        self._recorder = recorder
        self._limit_s = limit_s
        self._feedback = route.feedback
        self._assessment = recorder.assessment
        self._checks = CheckSweeps(rig, recorder, recorder.assessment, recorder.header.spans_deg)
        self._exhausted = False
        self._going_on = asyncio.Event()
        self._going_on.set()

    async def measure(self, earlier: Resumption | None) -> Outcome:
        """Sample until the run has an outcome, after catching up with its earlier part if it has one."""
        checks = self._checks
        if earlier and earlier.run.times:
            await self._catch_up(earlier)
        else:
            await self._recorder.carry_on()
            await self._rig.home()
            await checks.begin()
        await self._check_verdict()
        while not (outcome := self._outcome()):
            if (doubtful := await self._sample_until_disturbed()) and (sweep := await checks.retake(doubtful)):
                await self._record(sweep)
            await self._check_verdict()
        return outcome

    async def _check_verdict(self) -> None:
        """Revisit an early position when that is due. A verdict stands only if the chamber is still as it was."""
        await self._checks.check_vna()
        outcome = self._outcome()
        if outcome in ("target_met", "target_unreachable") or (not outcome and self._checks.revisit_due):
            await self._checks.revisit()
        await self._recorder.report_findings()

    async def _catch_up(self, earlier: Resumption) -> None:
        """Feed the plan and the statistics what they saw the first time, so that they go on as they would have."""
        rig = self._rig
        recorder = self._recorder
        comparison = Comparison(rig, recorder, self._assessment)
        for index, pace in enumerate(earlier.run.paces):
            await self._route.upcoming(recorder.warn)
            self._advance_plan(pace["dwell_s"])
            sweep = await recorder.recall(partial(earlier.sweep, index), pace["elapsed_s"])
            self._checks.accept(sweep)
            comparison.add(sweep)
        rig.settle_s = max(rig.settle_s, pace["settle_s"])
        await rig.home()
        here = await comparison.verify(await self._route.upcoming(recorder.warn), earlier.accept_change)
        await recorder.carry_on()
        await self._checks.carry_on(here)
        rig.elapsed_s = pace["elapsed_s"]

    async def _sample_until_disturbed(self) -> Sweep | None:
        """Sample until an outcome, a due check or a doubtful sweep, which it returns. The axes are then at rest."""
        # Not a TaskGroup: a failing move must not cancel the recording of the sweep before it.
        approach = asyncio.create_task(self._approach())
        try:
            while (angles_deg := await approach) is not None:
                position = self._assessment.positions + 1
                self._advance_plan(self._rig.settle_s + self._rig.sweep_s)
                self._going_on.clear()
                try:
                    time = await self._rig.sweep()
                    approach = asyncio.create_task(self._approach())
                    sweep = await self._rig.fetch(position, time, angles_deg)
                except SweepLost:
                    await wind_up(approach)
                    sweep = await self._rig.look(position, angles_deg)
                    approach = asyncio.create_task(self._approach())
                if self._checks.doubt(sweep):
                    return sweep
                await self._record(sweep)
                if self._outcome() or self._checks.revisit_due:
                    return None
                self._going_on.set()
            self._exhausted = True
            return None
        finally:
            with contextlib.suppress(Exception):  # a fault of the axes comes back at their next move
                await wind_up(approach)
            self._going_on.set()

    async def _approach(self) -> Position | None:
        wanted_deg = await self._route.upcoming(self._recorder.warn)
        while self._feedback.notes:
            self._recorder.tell("plan", self._feedback.notes.pop(0))
        if wanted_deg is None:
            return None
        if self._rig.axes.needs_hand(wanted_deg):  # a motor may set off in vain, but not a person
            await self._going_on.wait()
        return await self._rig.approach(wanted_deg)

    def _advance_plan(self, dwell_s: float) -> None:
        self._feedback.dwell_s = dwell_s
        self._feedback.targets = self._assessment.unstirred_targets()
        self._feedback.placement_shares = self._assessment.placement_shares()
        self._feedback.sweep = self._checks.last if self._assessment.positions else None
        self._route.advance()

    async def _record(self, sweep: Sweep) -> None:
        self._checks.accept(sweep)
        pace = {"elapsed_s": self._rig.elapsed_s, "settle_s": self._rig.settle_s, "dwell_s": self._feedback.dwell_s}
        await self._recorder.record(sweep, pace)

    def _outcome(self) -> Outcome | None:
        if self._limit_s and self._rig.elapsed_s >= self._limit_s:
            return self._assessment.outcome("limit_reached")
        return self._assessment.outcome("plan_exhausted" if self._exhausted else None)
