"""All that happens to a sweep once it is taken: store, estimate, decide, publish. And the result at the end."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

import numpy as np

from stirwell.api import DeviceError, Measurement, Method, RunSetup, StirwellError, Sweep, Worker
from stirwell.engine.assessment import Assessment
from stirwell.engine.methods import Chosen, Follower, run_methods
from stirwell.store.reader import read_run
from stirwell.store.schema import TRACE_TYPE, Header
from stirwell.store.writer import RunWriter
from stirwell_protocol import Event, Notice, Progress, Result
from stirwell_protocol.messages import Message, Outcome, SweepTaken

Publish = Callable[[Message], None]

_FOLLOWER_LIMIT_S = 2.0


class Recorder:
    def __init__(self, path: Path, header: Header, setup: RunSetup, assessment: Assessment, publish: Publish) -> None:
        self.followers: list[Follower] = []
        self.warnings: list[Notice] = []
        self._path, self._header, self._setup = path, header, setup
        self._assessment, self._publish = assessment, publish
        self._worker = Worker("recorder")
        self._began_s = self._last_s = time.monotonic()
        self._pace_s = 0.0

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        with self._worker as worker:
            self._writer = await worker.run(RunWriter, self._path, self._header, self._setup.frequency_hz)
            try:
                yield
            finally:
                await worker.run(self._writer.close)

    def warn(self, notice: Notice) -> None:
        self.warnings.append(notice)
        self._publish(Event(**notice.model_dump()))

    def resume_clock(self) -> None:
        """A pause says nothing about the pace."""
        self._last_s = time.monotonic()

    async def record(self, sweep: Sweep) -> Outcome | None:
        """Gives the reason to stop, if there is one. Nothing is said of a sweep before it is on disk."""
        self._check(sweep)
        outcome = await self._worker.run(self._store_and_assess, sweep)
        for follower in self.followers:
            follower.feed(sweep)
        traces = {parameter: trace.astype(TRACE_TYPE).tobytes() for parameter, trace in sweep.traces.items()}
        self._publish(
            SweepTaken(position=sweep.position, time=sweep.time, angles_deg=list(sweep.angles_deg), traces=traces)
        )
        self._publish(self._progress())
        return outcome

    async def conclude(self, outcome: Outcome, reason: str | None, figures: dict[str, Any]) -> Result:
        """Store the result. It is still returned if the disk refuses it."""

        def result() -> Result:
            return self._assessment.result(
                self.warnings,
                run_id=self._header.run_id,
                sequence=1,
                outcome=outcome,
                reason=reason,
                run_file=str(self._path),
                methods=figures,
            )

        try:
            await self._worker.run(self._writer.set_result, result().as_map())
        except DeviceError as error:
            if (notice := Notice(code="result_not_stored", message=str(error))) not in self.warnings:
                self.warn(notice)
        return result()

    async def analyse(self, methods: list[Chosen[Method]], limit_s: float) -> dict[str, Any]:
        await asyncio.gather(*(follower.finish(min(limit_s, _FOLLOWER_LIMIT_S)) for follower in self.followers))
        try:
            recording = (await self._worker.run(read_run, self._path)).recording
        except StirwellError as error:
            self.warn(Notice(code="not_analysed", message=f"{self._path}: {error}"))
            return self._online_figures()
        measurement = Measurement(recording, self._setup.parameter, self._setup.bands, self._assessment.positions, True)
        return self._online_figures() | await run_methods(methods, measurement, limit_s, self.warn)

    def _check(self, sweep: Sweep) -> None:
        for parameter in self._header.parameters:
            trace = sweep.traces.get(parameter)
            if trace is None or trace.shape != self._setup.frequency_hz.shape or not np.isfinite(trace).all():
                raise DeviceError(
                    f"the VNA's {parameter} at position {sweep.position} is cut short or holds NaN. Check its screen."
                )
            trace.flags.writeable = False  # plugins see it too

    def _store_and_assess(self, sweep: Sweep) -> Outcome | None:
        self._writer.add(sweep)
        self._assessment.add(sweep.traces[self._setup.parameter])
        return self._assessment.outcome()

    def _online_figures(self) -> dict[str, Any]:
        return {follower.name: follower.figures for follower in self.followers if follower.figures is not None}

    def _progress(self) -> Progress:
        assessment, now_s = self._assessment, time.monotonic()
        assert assessment.target
        # The first position takes no move, so the second replaces it.
        self._pace_s += (now_s - self._last_s - self._pace_s) / min(max(1, assessment.positions - 1), 20)
        self._last_s = now_s
        needed = assessment.positions_needed()
        return Progress(
            positions=assessment.positions,
            target=assessment.target,
            bands=assessment.band_figures(),
            positions_needed=needed,
            elapsed_s=now_s - self._began_s,
            remaining_s=None if needed is None else (needed - assessment.positions) * self._pace_s,
            methods=self._online_figures(),
        )
