"""What the daemon does for each command."""

import asyncio

import numpy as np

from stirwell.acquisition.request import locate_files
from stirwell.acquisition.resumption import Resumption
from stirwell.acquisition.run import check_ahead
from stirwell.api import InputError
from stirwell.api.errors import RefusedError
from stirwell.chamber.chamber import Chamber
from stirwell.chamber.safety import Event, require_allowed
from stirwell.registry import Registry
from stirwell.service.archive import Archive
from stirwell.service.arrivals import Arrival
from stirwell.service.job import Job, make_job
from stirwell.service.journal import Journal
from stirwell.service.queue import JobQueue
from stirwell.service.status import Status
from stirwell_protocol import Request
from stirwell_protocol.commands import Command
from stirwell_protocol.messages import CUT_SHORT, Reply


class Dispatcher:
    def __init__(
        self,
        chamber: Chamber,
        registry: Registry,
        queue: JobQueue,
        journal: Journal,
        archive: Archive,
        status: Status,
        takes_starts: bool,
    ) -> None:
        """Without `takes_starts`, a command can steer a job but not begin one."""
        self.takes_starts = takes_starts
        self._chamber = chamber
        self._config = chamber.config
        self._registry = registry
        self._queue = queue
        self._journal = journal
        self._archive = archive
        self._status = status

    @property
    def present_id(self) -> str | None:
        return self._queue.present.id if self._queue.present else None

    def stop(self, verb: str, run_id: str | None) -> Reply:
        """Carry out a pause or an abort. Nothing here waits."""
        reply = Reply(run_id=run_id or self.present_id)
        if verb == "pause":
            self._queue.pause(run_id)
        else:
            self._queue.abort(run_id)
        return reply

    def note_arrival(self, verb: str) -> Arrival:
        return self._queue.arrivals.note(starts_job=verb in ("start", "resume"))

    async def obey(self, command: Command, arrival: Arrival) -> Reply:
        """Carry out a command that can set the chamber going, in its turn."""
        await arrival.wait_for_turn()
        if command.command in ("start", "resume"):
            return Reply(run_id=await self._begin(command, arrival))
        if command.command == "reset":
            if self._queue.present:
                raise RefusedError("a run is under way.")
            await self._chamber.reset()
        else:
            self._go_on(command, arrival)
        return Reply(run_id=command.run_id or self.present_id)

    async def answer(self, query: Command) -> Reply:
        run_id = query.run_id
        match query.command:
            case "runs":
                return Reply(runs=await self._archive.runs())
            case "run":
                return Reply(run_id=run_id, run=await self._archive.run(str(run_id)))
            case "sweeps":
                sweeps = await self._archive.sweeps(str(run_id), query.after_position, query.after_id)
                return Reply(run_id=run_id, sweeps=sweeps)
        self._status.tell()
        return Reply(run_id=self.present_id)

    async def submit(self, job: Job) -> None:
        """Queue a job that this process itself has been asked for."""
        arrival = self.note_arrival("start")
        try:
            await arrival.wait_for_turn()
            await self._queue.submit(job, arrival)
        finally:
            arrival.finish()

    async def resumed_job(self, run_id: str | None, confirm_zero: bool = False, accept_change: bool = False) -> Job:
        """The job that carries on with this run, or with the latest. An InputError says why there is none."""
        summary = await (self._archive.run(run_id) if run_id else self._archive.latest())
        if summary is None or not (parts := await self._archive.parts(summary.job_id or summary.run_id)):
            wanted = f"file of run {run_id}" if run_id else "run"
            raise InputError(f"{self._config.directory} holds no {wanted} to resume.")
        job_id = summary.job_id or summary.run_id
        for part in parts:
            if part.run_id == job_id and part.status == "ended" and part.outcome not in CUT_SHORT:
                raise InputError(f"run {job_id} ended as {part.outcome}, so there is nothing to resume.")
        facts = (await self._archive.run(parts[0].run_id)).facts
        if "job" not in facts:  # a single run, which can be checked now and not only at its turn
            await asyncio.to_thread(Resumption.of, self._archive.catalogue.path(job_id), self._config, accept_change)
        request = Request.model_validate({**facts.get("job", facts)["request"], "confirm_zero": confirm_zero})
        job = make_job(request, self._config, self._registry, job_id)
        job.is_resumed = True
        job.accept_change = accept_change
        job.runs_begun = sum(part.positions > 0 for part in parts)
        return job

    def _go_on(self, command: Command, arrival: Arrival) -> None:
        """A continue or a confirm must fit the chamber both when it arrived and now, with no stop in between."""
        event = Event.CONFIRM if command.command == "confirm" else Event.CONTINUE
        require_allowed(event, arrival.safety.room)
        require_allowed(event, self._chamber.safety.room)
        self._queue.require_present(command.run_id, command.command)
        if self._chamber.safety.stops != arrival.safety.stops:
            raise RefusedError(f'a stop came after this "{command.command}", and overrules it.')
        if event is Event.CONFIRM:
            self._chamber.confirm()
        else:
            self._chamber.continue_()

    async def _begin(self, command: Command, arrival: Arrival) -> str:
        """Queue the job. If it is the first, wait until it has begun, so that an error reaches whoever asked."""
        if not self.takes_starts:
            raise RefusedError("this chamber is doing a single run. To command runs, start it with stirwell serve.")
        if command.command == "start":
            request = locate_files(command.request, self._config, self._registry, may_name_files=False)
            job = make_job(request, self._config, self._registry)
        else:
            job = await self.resumed_job(command.run_id, command.confirm_zero, command.accept_change)
        await self._queue.submit(job, arrival)
        arrival.finish()
        if job.accepted.is_set():
            await self._check_queued(job)
        await job.accepted.wait()
        if isinstance(job.ending, Exception):
            raise job.ending
        return job.id

    async def _check_queued(self, job: Job) -> None:
        """Check a queued job's plan and bands against the current sweep, so that a mistake is refused at once."""
        present = self._queue.present
        if present and present.frequency_hz and job.request.target and not job.is_resumed:
            try:
                await check_ahead(job.request, np.array(present.frequency_hz), self._config, self._registry)
            except InputError as error:
                if job in self._queue.waiting:
                    self._queue.withdraw(job, error)
