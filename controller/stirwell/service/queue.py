"""A chamber's jobs, one at a time and in order."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Awaitable, Callable

from stirwell.acquisition.recorder import Publish
from stirwell.api import StirwellError
from stirwell.api.errors import RefusedError, describe
from stirwell.chamber.chamber import Activity, Chamber
from stirwell.chamber.safety import HINDRANCES, Hold, Room
from stirwell.service.arrivals import Arrival, Arrivals
from stirwell.service.job import Job
from stirwell.service.journal import Journal, Stage
from stirwell_protocol import Event, Result

_LONGEST_QUEUE = 100
_RECENT_JOBS = 20


class JobQueue:
    def __init__(
        self,
        chamber: Chamber,
        journal: Journal,
        perform: Callable[[Job], Awaitable[Result]],
        publish: Publish,
        on_change: Callable[[], None],
    ) -> None:
        self.present: Job | None = None
        self.waiting: deque[Job] = deque()
        self.recent_attended: deque[Job] = deque(maxlen=_RECENT_JOBS)
        """The last attended jobs. They are in no journal and leave no file, so their results are only here."""
        self.arrivals = Arrivals(chamber)
        self._chamber = chamber
        self._journal = journal
        self._perform = perform
        self._publish = publish
        self._on_change = on_change
        self._worker: asyncio.Task[None] | None = None
        self._stage: Stage | None = None
        self._is_closing = False

    @property
    def ids(self) -> list[str]:
        """The present job's id, and then those of the jobs that wait."""
        return [job.id for job in (self.present, *self.waiting) if job]

    async def submit(self, job: Job, arrival: Arrival, *, restored: bool = False) -> None:
        """Put a job into the queue, unless a stop has overruled it since its arrival.

        A job that is `restored` from the journal has nobody behind it who vouches for an empty chamber.
        """
        chamber = self._chamber
        self._require_room_for(job)
        is_first = not self.waiting and (self.present is None or chamber.aborted.is_set())
        if is_first and not restored:
            await chamber.reconnect()
            if not job.procedure.attended:
                chamber.require_startable(arrival.safety.room)
        if not job.procedure.attended:
            await self._journal.add_job(job.id, job.request)
        try:
            self._require_room_for(job)
            arrival.require_not_cancelled(job.id)
        except RefusedError as refusal:
            self._journal.set_stage(job.id, "cancelled", str(refusal))
            raise
        if is_first and not restored and chamber.safety.stops == arrival.safety.stops:
            with contextlib.suppress(StirwellError):  # an attended job says itself what keeps it from moving
                chamber.require_startable(arrival.safety.room)
                chamber.start()
        if job.request.confirm_zero and not restored:
            job.zero_confirmed_at = arrival.losses
        if job.procedure.attended:
            self.recent_attended.append(job)
        if restored or not is_first:
            job.accepted.set()
        self.waiting.append(job)
        if self.present is None:
            self._take_next()
            self._worker = asyncio.create_task(self._work())
        self._on_change()

    def pause(self, job_id: str | None) -> None:
        """Hold the present job and the queue. Without a job it halts the axes, and is then refused."""
        may_mean_a_start = self.arrivals.starts and (self.present is None or self._chamber.aborted.is_set())
        if not may_mean_a_start:
            self._require_present(job_id)
        self._chamber.pause()
        if self.present is None and not self.arrivals.starts:
            raise RefusedError("there is no run to pause.")

    def abort(self, job_id: str | None) -> None:
        """End this job or take it off the queue. Without an id, end the present one and empty the queue."""
        had_work = self.present is not None or bool(self.arrivals.starts)
        if job_id is None:
            self._chamber.abort()
            self._cancel_all("the run before it was aborted.", pending="an abort came before it had begun.")
            if not had_work:
                raise RefusedError("there is no run to abort.")
        elif queued := next((job for job in self.waiting if job.id == job_id), None):
            self.withdraw(queued, RefusedError("it was taken off the queue."))
        else:
            self.arrivals.cancel_starts(job_id, "an abort came before it had begun.")
            if self.present is None or self._names_present(job_id):
                self._chamber.abort()
            if not self._names_present(job_id):
                raise RefusedError(f"run {job_id} is not under way.")

    def require_present(self, job_id: str | None, verb: str) -> None:
        self._require_present(job_id)
        if self.present is None:
            raise RefusedError(f"there is no run to {verb}.")

    def withdraw(self, job: Job, error: Exception) -> None:
        self.waiting.remove(job)
        self._cancel(job, error)
        self._on_change()

    def shut_down(self) -> None:
        """Abort the present job, empty the queue, and take no more."""
        self._is_closing = True
        self._chamber.abort()
        self._cancel_all("the daemon was shut down.")

    async def close(self) -> None:
        """Shut down, and wait for the present job's result."""
        self.shut_down()
        if self._worker:
            await asyncio.wait([self._worker])

    def follow_chamber(self) -> None:
        """Note in the journal whether the present job could go on by itself after a crash."""
        job = self.present
        chamber = self._chamber
        if job is None or job.over.is_set():
            return
        if chamber.waits_for:
            job.accepted.set()
        stage: Stage = "held"
        if chamber.may_move:
            stage = "running"
        elif job.is_asking and chamber.safety.in_manual_step and chamber.safety.hold is Hold.RELEASED:
            stage = "asking"
        if stage != self._stage and not job.procedure.attended:
            self._stage = stage
            self._journal.set_stage(job.id, stage)

    def _names_present(self, run_id: str) -> bool:
        """A job is also named by the id of any of its runs, which its progress and its sweeps carry."""
        return self.present is not None and self.present.owns(run_id)

    def _require_present(self, job_id: str | None) -> None:
        if job_id is not None and not self._names_present(job_id):
            raise RefusedError(f"run {job_id} is not under way.")

    def _require_room_for(self, job: Job) -> None:
        if self._is_closing:
            raise RefusedError("the daemon is shutting down.")
        if job.id in self.ids:
            raise RefusedError(f"run {job.id} is under way.")
        if len(self.waiting) >= _LONGEST_QUEUE:
            raise RefusedError(f"{_LONGEST_QUEUE} runs are waiting already.")
        if job.procedure.attended and self.present:
            raise RefusedError(f'"{job.procedure.name}" is not queued, and run {self.present.id} is under way.')
        if self._chamber.safety.room is Room.EMERGENCY_STOP and not job.procedure.attended:
            raise RefusedError(HINDRANCES[Room.EMERGENCY_STOP])

    def _take_next(self) -> None:
        self.present = self.waiting.popleft() if self.waiting else None
        self._stage = None
        if self.present:
            self._chamber.begin_job(attended=self.present.procedure.attended)
            if not self.present.procedure.attended:
                self._journal.forget_other_jobs_steps(self.present.id)
        else:
            self._chamber.end_job()

    async def _work(self) -> None:
        while job := self.present:
            try:
                result = await self._perform(job)
            except Exception as error:
                self._cancel(job, error)
            else:
                self._chamber.show(Activity.FINISHED)
                self._journal.set_stage(job.id, "ended")
                job.end(result)
                self._publish(result)
                if result.outcome == "fault":
                    self._cancel_all("the run before it ended in a fault.")
            if self._chamber.fault:
                self._cancel_all("the axes lost their position in the run before it.")
            self._take_next()

    def _cancel_all(self, reason: str, pending: str | None = None) -> None:
        """Empty the queue, and overrule the starts that are on their way into it."""
        self.arrivals.cancel_starts(None, pending or reason)
        while self.waiting:
            self._cancel(self.waiting.popleft(), StirwellError(reason))
        self._on_change()

    def _cancel(self, job: Job, error: Exception) -> None:
        job.end(error)
        self._journal.set_stage(job.id, "cancelled", describe(error))
        self._publish(Event(run_id=job.id, code="cancelled", message=f"run {job.id} was cancelled: {describe(error)}"))
