"""A chamber's runs as clients see them: its run files, its journal and its queue together."""

from collections import defaultdict
from typing import TypeVar

from stirwell.api import InputError, Worker
from stirwell.api.errors import describe
from stirwell.service.job import Job
from stirwell.service.journal import Entry, Journal
from stirwell.service.queue import JobQueue
from stirwell.store.catalogue import Catalogue
from stirwell_protocol import Result, RunRecord, RunSummary, StoredSweep

S = TypeVar("S", bound=RunSummary)


class Archive:
    def __init__(self, catalogue: Catalogue, journal: Journal, queue: JobQueue, worker: Worker) -> None:
        self.catalogue = catalogue
        self._journal = journal
        self._queue = queue
        self._worker = worker

    async def runs(self) -> list[RunSummary]:
        """List the jobs in the order in which they were last asked for, each after its other runs.

        The files' names would not give that order, since the clock may have jumped.
        """
        live = self._queue.ids
        entries = await self._journal.jobs()
        by_job: dict[str | None, list[RunSummary]] = defaultdict(list)
        for summary in await self._worker.run(self.catalogue.summaries):
            by_job[summary.job_id].append(summary)
        journalled = [summary for entry in entries for summary in _job_last(entry, by_job.pop(entry.job_id, []))]
        others = [summary for parts in by_job.values() for summary in sorted(parts, key=_is_whole_job)]
        return [self._as_it_stands(summary, live) for summary in (*others, *journalled)]

    async def run(self, run_id: str) -> RunRecord:
        live = self._queue.ids
        if attended := next((job for job in self._queue.recent_attended if job.id == run_id), None):
            return _record_of_attended(attended)
        if await self._worker.run(self.catalogue.summary, run_id):
            record = await self._worker.run(self.catalogue.record, run_id)
        else:
            record = RunRecord(**dict(_job_last(await self._entry(run_id), await self.parts(run_id))[-1]))
        return self._as_it_stands(record, live)

    async def parts(self, job_id: str) -> list[RunSummary]:
        """The run files of a job, as they are stored."""
        summaries = await self._worker.run(self.catalogue.summaries, job_id)
        return [summary for summary in summaries if summary.job_id == job_id]

    async def sweeps(self, run_id: str, after_position: int | None, after_id: int | None) -> list[StoredSweep]:
        if await self._worker.run(self.catalogue.summary, run_id):
            return await self._worker.run(self.catalogue.sweeps, run_id, after_position, after_id)
        await self._entry(run_id)
        return []

    async def latest(self) -> RunSummary | None:
        """The last job that has a run file."""
        runs = await self.runs()
        job_id = next((summary.job_id for summary in reversed(runs) if summary.revision), None)
        return next((summary for summary in reversed(runs) if job_id and summary.job_id == job_id), None)

    async def _entry(self, job_id: str) -> Entry:
        for entry in await self._journal.jobs():
            if entry.job_id == job_id:
                return entry
        raise InputError(f'this chamber has no run "{job_id}".')

    def _as_it_stands(self, summary: S, live_before: list[str]) -> S:
        """Add what only the queue knows. A run that ended while its file was being read counts as still running."""
        if _is_whole_job(summary) or summary.status != "ended":
            for live in (self._queue.ids, live_before):
                if summary.job_id in live:
                    return summary.model_copy(update={"status": "running" if summary.job_id == live[0] else "queued"})
        return summary


def _is_whole_job(summary: RunSummary) -> bool:
    return summary.run_id == summary.job_id


def _job_last(entry: Entry, parts: list[RunSummary]) -> list[RunSummary]:
    """A job's other runs, and then the job itself, which the journal stands in for until it has a file."""
    if any(map(_is_whole_job, parts)):
        return sorted(parts, key=_is_whole_job)
    reason = entry.reason or ("its file is gone." if entry.stage == "ended" else "the daemon ended before it began.")
    job = RunSummary(
        run_id=entry.job_id,
        job_id=entry.job_id,
        procedure=entry.request.procedure,
        status="interrupted" if parts else "cancelled",
        reason=None if parts else reason,
        labels=entry.request.labels,
        target=entry.request.target,
    )
    return [*parts, job]


def _record_of_attended(job: Job) -> RunRecord:
    record = RunRecord(run_id=job.id, job_id=job.id, procedure=job.procedure.name, status="running")
    if isinstance(job.ending, Result):
        return record.model_copy(update={"status": "ended", "facts": {"result": job.ending.as_map()}})
    if job.ending:
        return record.model_copy(update={"status": "cancelled", "reason": describe(job.ending)})
    return record
