"""All that happens to a sweep once it is taken: store, estimate, publish. And the result at the end."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

from stirwell.acquisition.rig import now
from stirwell.acquisition.space import Space
from stirwell.api import DeviceError, Method, RunSetup, StirwellError, Sweep, Worker
from stirwell.recorded.files import open_source
from stirwell.recorded.measurement import measurement_of
from stirwell.recorded.methods import Analysis, Chosen, Follower, run_methods
from stirwell.registry import Registry
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.goal import time_limit_s
from stirwell.statistics.guards import Finding
from stirwell.statistics.results import band_figures, make_result
from stirwell.store.reader import StoredRun
from stirwell.store.schema import TRACE_TYPE, Header, software
from stirwell.store.writer import RunWriter
from stirwell_protocol import Event, Notice, Progress, Request, Result
from stirwell_protocol.messages import Message, Outcome, SweepTaken

Publish = Callable[[Message], None]

_FOLLOWER_LIMIT_S = 2.0
_LASTING_WARNINGS = ("sweep_repeated", "rf_unknown", "steps_lost", "controller_lost", "plugin_failed", "plugin_slow")
"""These say something of the sweeps that were taken, and so still hold when the run is resumed."""


class Recorder:
    def __init__(
        self, path: Path, header: Header, setup: RunSetup, assessment: Assessment, space: Space, publish: Publish
    ) -> None:
        self.header = header
        self.assessment = assessment
        self.followers: list[Follower] = []
        self.warnings: list[Notice] = []
        self.last_position = assessment.goal.max_positions or 0
        """Where the plan ends, or else the limit."""
        self._path = path
        self._setup = setup
        self._space = space
        self._publish = publish
        self._request = Request.model_validate(header.request)
        self._worker = Worker("recorder")
        self._reported: set[Finding] = set()
        self._last_s = 0.0
        self._pace_s = 0.0
        self._resumed: list[dict[str, Any]] | None = None
        """The file's list of resumptions with this one, until this one has been accepted."""

    @property
    def may_store_result(self) -> bool:
        """False for a resumption that has not been accepted, which must leave the stored result as it was."""
        return self._resumed is None

    @contextlib.asynccontextmanager
    async def open(self, earlier: StoredRun | None, facts: Mapping[str, Any]) -> AsyncIterator[None]:
        """Open the file of an earlier part of the run, or make a new one with these further facts."""
        with self._worker as worker:
            new = () if earlier else (self.header, self._setup.frequency_hz, facts)
            self._writer = await worker.run(RunWriter, self._path, *new)
            try:
                if earlier:
                    await worker.run(self._take_over, earlier)
                yield
            finally:
                await worker.run(self._writer.close)

    async def carry_on(self) -> None:
        """Accept a resumption: note it in the file, whose earlier result no longer holds."""
        if self._resumed is not None:
            facts = {"resumed": self._resumed, "result": None, "own_result": None, **self._lasting_warnings()}
            await self._worker.run(self._writer.set_facts, facts)
            self._resumed = None

    def warn(self, notice: Notice) -> None:
        """Publish a warning once, and keep it for the result."""
        if notice not in self.warnings:
            self.warnings.append(notice)
            self.tell(notice.code, notice.message)
            if notice.code in _LASTING_WARNINGS:  # nobody waits for this: a failing disk shows at the next sweep
                self._worker.submit(self._writer.set_facts, self._lasting_warnings())

    def tell(self, code: str, message: str) -> None:
        self._publish(Event(code=code, message=message))

    async def record(self, sweep: Sweep, pace: Mapping[str, float]) -> None:
        """Store a sample, assess it, and only then publish it."""
        await self._worker.run(self._store_and_assess, sweep, pace)
        for follower in self.followers:
            follower.feed(sweep)
        traces = {name: trace.astype(TRACE_TYPE, copy=False).tobytes() for name, trace in sweep.traces.items()}
        position = sweep.position
        angles_deg = list(sweep.angles_deg)
        self._publish(
            SweepTaken(sequence=position, position=position, time=sweep.time, angles_deg=angles_deg, traces=traces)
        )
        self._publish(self._progress(pace["elapsed_s"]))
        await self.report_findings()
        self._space.require_one()

    async def recall(self, read: Callable[[], Sweep], elapsed_s: float) -> Sweep:
        """Take in a sweep that the file holds already."""
        await self._worker.run(self._assess, sweep := await self._worker.run(read))
        for follower in self.followers:
            follower.feed(sweep)
            await follower.finish(_FOLLOWER_LIMIT_S)
        self._publish(self._progress(elapsed_s))
        return sweep

    async def keep(self, sweep: Sweep, purpose: str) -> None:
        """Store a sweep that is no sample."""
        await self._worker.run(self._writer.add, sweep, purpose)

    async def report_findings(self) -> None:
        for finding in list(self.assessment.findings.values()):
            if finding not in self._reported:
                self._reported.add(finding)
                await self._worker.run(self._writer.add_finding, self.assessment.positions, *astuple(finding))
                self.tell(finding.code, finding.message)

    async def conclude(self, outcome: Outcome, reason: str | None, analysis: Analysis) -> Result:
        """Make the result and store it. It is still returned if the disk refuses it."""

        def result() -> Result:
            facts = {"run_id": self.header.run_id, "sequence": 1, "run_file": str(self._path)}
            facts["labels"] = self.header.request.get("labels", {})
            return make_result(self.assessment, outcome, self.warnings, reason=reason, **vars(analysis), **facts)

        try:
            if self.may_store_result:
                await self._worker.run(self._writer.set_facts, {"result": result().as_map()})
        except DeviceError as error:
            self.warn(Notice(code="result_not_stored", message=str(error)))
        return result()

    async def analyse(self, methods: list[Chosen[Method]], limit_s: float, registry: Registry) -> Analysis:
        await asyncio.gather(*(follower.finish(min(limit_s, _FOLLOWER_LIMIT_S)) for follower in self.followers))
        analysis = Analysis(self._online_figures())
        try:
            source = await self._worker.run(open_source, self._path, registry)
        except StirwellError as error:
            self.warn(Notice(code="not_analysed", message=str(error)))
            return analysis
        measurement = measurement_of(source, source.recording, self.assessment, self._request, registry, self.warn)
        await run_methods(methods, measurement, limit_s, analysis, self.warn)
        return analysis

    def _lasting_warnings(self) -> dict[str, Any]:
        return {"warnings": [notice.model_dump() for notice in self.warnings if notice.code in _LASTING_WARNINGS]}

    def _take_over(self, earlier: StoredRun) -> None:
        before = {"sweeps": self._writer.sweeps, "positions": len(earlier.times)}
        self._resumed = [*earlier.resumed, {"time": now(), "software": software(), **before}]
        if earlier.times:
            self.assessment.add_repeats(earlier.repeats[self._setup.parameter][:, :])
        for _, code, message, _ in earlier.findings:
            self.assessment.note(finding := Finding(code, message))
            self._reported.add(finding)
        for warning in map(Notice.model_validate, earlier.warnings):
            if warning.code in _LASTING_WARNINGS and warning not in self.warnings:
                self.warnings.append(warning)

    def _store_and_assess(self, sweep: Sweep, pace: Mapping[str, float]) -> None:
        self._writer.add(sweep, "sample", pace)
        self._assess(sweep)

    def _assess(self, sweep: Sweep) -> None:
        self.assessment.add(sweep.traces[self._setup.parameter], sweep.angles_deg)
        self.assessment.estimator.estimate()  # here, so that the event loop finds it done

    def _online_figures(self) -> dict[str, Any]:
        return {follower.name: follower.figures for follower in self.followers if follower.figures is not None}

    def _progress(self, elapsed_s: float) -> Progress:
        assessment = self.assessment
        assert assessment.goal.target
        # The first position follows the opening checks, so the second replaces it.
        self._pace_s += (elapsed_s - self._last_s - self._pace_s) / min(max(1, assessment.positions - 1), 10)
        self._last_s = elapsed_s
        needed = self.last_position if assessment.goal.whole_plan else assessment.positions_needed()
        return Progress(
            sequence=assessment.positions,
            positions=assessment.positions,
            target=assessment.goal.target,
            bands=band_figures(assessment),
            positions_needed=needed,
            elapsed_s=elapsed_s,
            remaining_s=None if needed is None else self._remaining_s(needed, elapsed_s),
            methods=self._online_figures(),
        )

    def _remaining_s(self, needed: int, elapsed_s: float) -> float:
        """The time to that position, or to the plan's end or a limit if that comes first."""
        remaining_s = (min(needed, self.last_position) - self.assessment.positions) * self._pace_s
        if limit_s := time_limit_s(self._request):
            remaining_s = min(remaining_s, limit_s - elapsed_s)
        return max(0.0, remaining_s)
