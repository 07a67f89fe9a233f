"""The Lab that a procedure is given: it makes runs and manual steps on the chamber, and skips those already done."""

import asyncio
import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from stirwell.acquisition.recorder import Publish
from stirwell.acquisition.request import complete_request, merged
from stirwell.acquisition.resumption import Resumption
from stirwell.acquisition.run import Run, RunOrder
from stirwell.api import BandTarget, FinishedRun, InputError, JobSetup, Worker
from stirwell.api.settings import unknown_name
from stirwell.chamber.chamber import Activity, Chamber
from stirwell.recorded import analysis, files
from stirwell.recorded.methods import plain
from stirwell.recorded.placement_survey import keep_spreads, survey_placements
from stirwell.registry import Registry
from stirwell.service.checkup import Checkup, Verdict
from stirwell.service.job import Job
from stirwell.service.journal import Journal
from stirwell.store.placement_spreads import spreads_path
from stirwell.store.reader import StoredRun, read_run
from stirwell.store.schema import SUFFIX
from stirwell.waiting import Interrupted, unless
from stirwell_protocol import Event, Notice, Request, Result
from stirwell_protocol.messages import CUT_SHORT, MEASURE, Message, OfJob, Started

T = TypeVar("T")

_LONGEST_STEP_NAME = 32


class RunCutShort(Exception):
    """A run was aborted or ended in a fault, which ends its job."""

    def __init__(self, result: Result, is_stored: bool) -> None:
        super().__init__(result.reason)
        self.result = result
        self.is_stored = is_stored


class ChamberLab:
    """See `stirwell.api.Lab` for what each call does."""

    def __init__(self, job: Job, chamber: Chamber, registry: Registry, journal: Journal, publish: Publish) -> None:
        self.has_begun = False
        """Whether anything has been done in the chamber. From then on, every ending of the job is a result."""
        self.results: list[tuple[str | None, Result]] = []
        """Each run's result, with the name of its step."""
        self.surveys: set[str | None] = set()
        """The ids of the runs that measured their whole plan, and so had no target to meet."""
        self.warnings: list[Notice] = []
        self.cut_short: RunCutShort | None = None
        self.between_calls = asyncio.Event()
        self.between_calls.set()
        self._job = job
        self._chamber = chamber
        self._config = chamber.config
        self._registry = registry
        self._journal = journal
        self._publish = publish
        self._manual_steps = 0

    @property
    def setup(self) -> JobSetup:
        return self._job.setup

    async def measure(
        self,
        step: str | None = None,
        *,
        target: float | Sequence[BandTarget] | None = None,
        plan: str | None = None,
        max_positions: int | None = None,
        whole_plan: bool | None = None,
        methods: Sequence[str] | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> FinishedRun:
        with self._one_call():
            run_id = self._run_id(step)
            path = self._config.directory / f"{run_id}{SUFFIX}"
            self._job.step = step
            stored = await self._off_the_loop(_stored_run, path)
            if stored and stored.own_result and stored.own_result["outcome"] not in CUT_SHORT:
                request = Request.model_validate(stored.header.request)
                result = await self._with_its_methods(Result.model_validate(stored.own_result), path, request)
            else:
                earlier = None
                if stored:
                    earlier = await self._off_the_loop(Resumption.of, path, self._config, self._job.accept_change)
                    request = earlier.request
                else:
                    changes = {
                        "plan": plan,
                        "max_positions": max_positions,
                        "whole_plan": whole_plan,
                        "methods": methods,
                    }
                    request = self._request_for(target, options or {}, changes)
                result = await self._run(RunOrder(run_id, request, earlier, self._job_facts(step)))
            self.results.append((step, result))
            if whole_plan:
                self.surveys.add(run_id)
            if self.cut_short:
                raise self.cut_short
            if self._chamber.aborted.is_set():  # after its last sweep, so that it may lack its analysis
                raise Interrupted
            return _finished(result, path, request.options)

    async def ask(self, request: str) -> None:
        with self._one_call():
            self._manual_steps += 1
            step = f"{self._manual_steps}: {plain(request)}"
            if await self._was_done_before(step):
                return
            if (
                self._job.zero_confirmed_at != self._chamber.axes.losses
            ):  # nobody is to work for a job that cannot go on
                self._chamber.axes.require_confirmed_zero()
            self._begin()
            self._job.step = None
            self._job.is_asking = True
            try:
                await self._chamber.ask(plain(request))
            finally:
                self._job.is_asking = False
            self._journal.add_confirmed_step(self._job.id, step)

    async def analyse(self, path: Path) -> FinishedRun:
        with self._one_call():
            request = self._job.request.model_copy(update={"target": None, "coverage": None, "methods": []})
            result, stored = await self._off_the_loop(_analyse, path, request, self._registry)
            if stored and (fault := next((message for _, _, message, fatal in stored.findings if fatal), None)):
                raise InputError(f"{path.name} cannot be used, since {fault}")
            return _finished(result, path, stored.header.request["options"] if stored else {})

    async def keep_placement_spread(self, runs: Sequence[FinishedRun]) -> Sequence[Mapping[str, Any]]:
        with self._one_call():
            spreads = await self._off_the_loop(survey_placements, [run.path for run in runs], self._job.id)
            if spreads:
                path = spreads_path(self._config.directory, self._config.chamber)
                await self._off_the_loop(keep_spreads, path, spreads)
            return [spread.model_dump() for spread in spreads]

    async def home(self, axes: Sequence[str]) -> Mapping[str, float]:
        with self._one_call():
            indices = {name: self._motor_named(name) for name in axes}
            if without := [name for name, index in indices.items() if self.setup.axes[index].zero != "switch"]:
                raise InputError(f'axis "{without[0]}" has no home switch. Wire one, and add it to the configuration.')
            await self._get_ready()
            self._begin()
            await self._chamber.home(set(indices.values()))
            return {name: self._chamber.axes.angles_deg[index] for name, index in indices.items()}

    async def turn(self, axis: str, by_deg: float, *, watched: bool = False) -> float:
        with self._one_call():
            index = self._motor_named(axis)
            await self._get_ready()
            self._chamber.axes.check_turn(index, by_deg, watched)
            self._begin()
            return await self._chamber.turn(index, by_deg, watched=watched)

    async def check(self, *, move: bool) -> Sequence[Mapping[str, str]]:
        verdicts: list[Verdict] = []

        def tell(verdict: Verdict) -> None:
            verdicts.append(verdict)
            self._publish(Event(code=f"check_{verdict.status}", message=f"{verdict.part}: {verdict.message}"))

        with self._one_call():
            self._begin()
            await Checkup(self._chamber, self._registry, tell).run(self._get_ready if move else None)
            return list(map(asdict, verdicts))

    def warn(self, code: str, message: str) -> None:
        self.note(Notice(code=plain(code), message=plain(message)))

    def note(self, warning: Notice) -> None:
        """Publish a warning that belongs to none of the job's runs, and keep it for the answer."""
        if warning not in self.warnings:
            self.warnings.append(warning)
            self._publish(Event(code=warning.code, message=warning.message))

    @contextlib.contextmanager
    def _one_call(self) -> Iterator[None]:
        if not self.between_calls.is_set():
            raise RuntimeError("a procedure must make one call of its Lab at a time")
        if self.cut_short:  # the procedure has caught this, and tries to go on
            raise self.cut_short
        if self._chamber.aborted.is_set():
            raise Interrupted
        self.between_calls.clear()
        try:
            yield
        finally:
            self.between_calls.set()

    def _begin(self) -> None:
        self.has_begun = True
        self._job.accepted.set()

    async def _was_done_before(self, step: str) -> bool:
        """Whether a resumed job has this manual step behind it: it is still confirmed, or a later run has begun."""
        if not self._job.is_resumed:
            return False
        confirmed = await unless([self._chamber.aborted], self._journal.confirmed_steps(self._job.id))
        return step in confirmed or len(self.results) < self._job.runs_begun

    async def _get_ready(self) -> None:
        """Wait until the axes may move. A person's word on their zero counts once, and not after a later loss."""
        await self._chamber.wait_until_clear()
        is_confirmed = self._job.zero_confirmed_at == self._chamber.axes.losses
        self._job.zero_confirmed_at = None
        if is_confirmed:
            await self._chamber.axes.confirm_zero()

    async def _run(self, order: RunOrder) -> Result:
        def publish(message: Message) -> None:
            if isinstance(message, Started):
                self._job.frequency_hz = message.frequency_hz
                self._begin()
            if isinstance(message, OfJob):
                message = message.model_copy(update={"run_id": order.run_id})
            self._publish(message)

        chamber = self._chamber
        run = Run(order, chamber, self._registry, publish)
        chamber.show(Activity.PREPARING)
        await self._get_ready()
        chamber.axes.require_confirmed_zero()
        result = await run.execute(await chamber.take_vna(wait=self._job.accepted.is_set()))
        if result.outcome in CUT_SHORT:
            self.cut_short = RunCutShort(result, run.is_stored)
        return result

    def _run_id(self, step: str | None) -> str:
        if step is not None:
            name = "-".join(re.findall(r"[A-Za-z0-9]+", step))[:_LONGEST_STEP_NAME]
            return f"{self._job.id}-{len(self.results) + 1}-{name}".rstrip("-")
        if any(name is None for name, _ in self.results):
            raise RuntimeError("a procedure may leave the name out for only one of its runs")
        return self._job.id

    def _job_facts(self, step: str | None) -> dict[str, Any]:
        if self._job.procedure.name == MEASURE:
            return {}
        return {"job": {"id": self._job.id, "step": step, "request": self._job.request.model_dump()}}

    def _request_for(
        self,
        target: float | Sequence[BandTarget] | None,
        options: Mapping[str, Mapping[str, Any]],
        changes: Mapping[str, Any],
    ) -> Request:
        """The job's request with a procedure's changes, as the run file stores it."""
        table = self._job.request.model_dump() | {key: value for key, value in changes.items() if value is not None}
        table["options"] = merged(table["options"], plain(options))
        if changes["plan"]:
            table["order"] = None
        if isinstance(target, Sequence):
            table["bands"] = [f"{band.start_hz!r}Hz:{band.stop_hz!r}Hz:{_percent(band.target)}" for band in target]
            table |= {"target": _percent(min(band.target for band in target)), "coverage": None}
        elif target is not None:
            table |= {"target": _percent(target), "coverage": None}
        if table["target"] is None:
            raise InputError("a run needs a target, such as 0.3dB.")
        return complete_request(Request.model_validate(table), self._config, self._registry)

    async def _with_its_methods(self, result: Result, path: Path, request: Request) -> Result:
        """The result of a run that ended earlier, analysed now if it was cut off before that."""
        if set(request.methods or ()) <= {*result.methods, *result.skipped}:
            return result
        analysed, _ = await self._off_the_loop(_analyse, path, request, self._registry)
        return result.model_copy(update={"methods": analysed.methods, "skipped": analysed.skipped})

    async def _off_the_loop(self, function: Callable[..., T], *arguments: object) -> T:
        with Worker("procedure") as worker:
            return await unless([self._chamber.aborted], worker.run(function, *arguments))

    def _motor_named(self, name: str) -> int:
        motors = {axis.name: n for n, axis in enumerate(self.setup.axes) if axis.zero != "hand"}
        if name not in motors:
            raise InputError(unknown_name("axis with a motor", name, motors))
        return motors[name]


def _percent(uncertainty: float) -> str:
    return f"{100 * uncertainty:.12g}%"


def _stored_run(path: Path) -> StoredRun | None:
    """What an earlier attempt at the job has stored of this run."""
    if not path.exists():
        return None
    with files.blamed_on(path):
        stored = read_run(path)
        if stored.job and stored.job.get("answer_only"):  # it says that the job was cut short, and holds no sweep
            path.unlink()
            return None
        return stored


def _analyse(path: Path, request: Request, registry: Registry) -> tuple[Result, StoredRun | None]:
    source = files.open_source(path, registry, request.options)
    return analysis.analyze(source, request, registry), source.run


def _finished(result: Result, path: Path, options: Mapping[str, Mapping[str, Any]]) -> FinishedRun:
    failures = [warning.message for warning in result.warnings if warning.code in ("plugin_failed", "plugin_slow")]
    return FinishedRun(
        path=path,
        target_met=result.outcome == "target_met",
        bands=[band.model_dump() for band in result.bands],
        methods=result.methods,
        options=options,
        troubles=failures or list(result.skipped.values()),
    )
