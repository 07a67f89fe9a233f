"""Carrying a job out: its procedure is run on the chamber, and its runs and figures are made into one result."""

import asyncio
import contextlib
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from stirwell.acquisition.header import make_header
from stirwell.acquisition.recorder import Publish
from stirwell.acquisition.run import ending_of
from stirwell.api import DeviceError, Figures, StirwellError
from stirwell.api.errors import RefusedError
from stirwell.chamber.chamber import Chamber
from stirwell.config import Config
from stirwell.recorded.methods import plain
from stirwell.registry import Registry
from stirwell.service.job import Job
from stirwell.service.journal import Journal
from stirwell.service.lab import ChamberLab
from stirwell.store.reader import read_run
from stirwell.store.schema import SUFFIX
from stirwell.store.writer import RunWriter
from stirwell.waiting import Interrupted, alongside, unless
from stirwell_protocol import Notice, Result
from stirwell_protocol.messages import CUT_SHORT, MEASURE, Outcome, Step

_TIME_TO_RETURN_S = 2.0


async def perform(job: Job, chamber: Chamber, registry: Registry, journal: Journal, publish: Publish) -> Result:
    """Run the job's procedure, and store its answer. Raises only if nothing has been done in the chamber."""
    lab = ChamberLab(job, chamber, registry, journal, publish)
    figures: Figures = {}
    ending: tuple[Outcome | None, str | None] | None = None
    with chamber.warnings_to(lab.note):
        async with chamber.job():
            try:
                figures = await _call_procedure(job, lab, chamber)
            except Exception as error:
                if not lab.has_begun or (job.procedure.name == MEASURE and not lab.results):
                    raise _refusal(error, chamber) from None
                ending = ending_of(error, chamber)
    if lab.cut_short:
        ending = lab.cut_short.result.outcome, lab.cut_short.result.reason
    if job.procedure.name == MEASURE:
        return lab.results[0][1]
    answer = _answer(job, lab, figures, ending)
    if not job.procedure.attended and (lab.cut_short is None or lab.cut_short.is_stored):
        try:
            await asyncio.to_thread(_store, answer, job, chamber.config)
        except StirwellError as error:
            lab.note(warning := Notice(code="result_not_stored", message=str(error)))
            answer = answer.model_copy(update={"warnings": [*answer.warnings, warning]})
    return answer


async def _call_procedure(job: Job, lab: ChamberLab, chamber: Chamber) -> Figures:
    """The procedure's figures. One that ignores an abort, by waiting for something of its own, is cancelled."""
    given_up = asyncio.Event()

    async def give_up_after_an_abort() -> None:
        await chamber.aborted.wait()
        await lab.between_calls.wait()
        await asyncio.sleep(_TIME_TO_RETURN_S)
        given_up.set()

    async def call() -> Figures:
        try:
            return await job.procedure.perform(lab, job.options)
        except SystemExit as error:
            raise RuntimeError(f"the procedure raised {error!r}") from None

    async with alongside(give_up_after_an_abort()):
        figures = plain(dict(await unless([given_up], call())))
    if about := {key: asdict(figure) for key, figure in job.procedure.figures.items() if key in figures}:
        figures["about"] = {**figures.get("about", {}), **plain(about)}
    return dict(figures)


def _refusal(error: Exception, chamber: Chamber) -> Exception:
    if not isinstance(error, Interrupted):
        return error
    return DeviceError(chamber.fault) if chamber.fault else RefusedError("it was aborted before it began.")


def _answer(job: Job, lab: ChamberLab, figures: Figures, ending: tuple[Outcome | None, str | None] | None) -> Result:
    """The result of the run that the answer is about, or else of the last run, with what the whole job adds."""
    results = [result for _, result in lab.results]
    nothing = Result(
        parameter=str(job.request.parameter), measurand="total", target=None, positions=0, points=0, bands=[]
    )
    main = next((result for step, result in lab.results if step is None), results[-1] if results else nothing)
    outcome, reason = ending or (_outcome(main, results, lab.surveys), None)

    warnings = [warning for warning in main.warnings if warning.code != "off_zero" or main is results[-1]]
    for step, result in lab.results:
        for warning in result.warnings:
            if warning not in warnings and (warning.code != "off_zero" or result is results[-1]):
                warnings.append(Notice(code=warning.code, message=f"{step}: {warning.message}"))
    changes: dict[str, object] = {
        "run_id": job.id,
        "sequence": 1,
        "labels": job.request.labels,
        "procedure": job.procedure.name,
        "steps": [Step(name=step, run_id=str(result.run_id), outcome=result.outcome) for step, result in lab.results],
        "outcome": outcome,
        "reason": reason,
        "warnings": [*warnings, *(warning for warning in lab.warnings if warning not in warnings)],
    }
    if figures:
        changes["methods"] = {**main.methods, job.procedure.name: figures}
    if outcome in CUT_SHORT:
        changes["bands"] = [band.as_not_met() for band in main.bands]
        changes["advice"] = []
    return main.model_copy(update=changes)


def _outcome(main: Result, results: list[Result], surveys: set[str | None]) -> Outcome | None:
    """A job has met its target only if each of its runs that had one has."""
    missed = (result for result in results if result.outcome != "target_met" and result.run_id not in surveys)
    return next(missed, main).outcome if main.outcome == "target_met" else main.outcome


def _store(answer: Result, job: Job, config: Config) -> None:
    """Put the answer into the run file with the job's id. If no run has that id, a file without sweeps is made."""
    path = config.directory / f"{job.id}{SUFFIX}"
    if path.exists():
        facts = {"result": answer.as_map(), "own_result": read_run(path).own_result}
        with contextlib.closing(RunWriter(path)) as writer:
            writer.set_facts(facts)
        return
    header = make_header(job.id, job.request, config, vna=None, plan_deg=None)
    frequency_hz = np.empty(0)
    if answer.run_file:
        last = read_run(Path(answer.run_file))
        header = replace(last.header, run_id=job.id, request=header.request)
        frequency_hz = last.recording.frequency_hz
    job_facts = {"id": job.id, "step": None, "request": header.request, "answer_only": True}
    RunWriter(path, header, frequency_hz, {"job": job_facts, "result": answer.as_map()}).close()
