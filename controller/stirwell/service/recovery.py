"""What a daemon does with the jobs that the one before it left unfinished."""

from stirwell.api import StirwellError
from stirwell.api.errors import RefusedError
from stirwell.config import Config
from stirwell.service.arrivals import Arrival
from stirwell.service.job import make_job
from stirwell.service.journal import UNFINISHED, Entry
from stirwell.service.service import Service
from stirwell_protocol import Event, Result

_RESTARTED = "the daemon restarted."


async def drop_unfinished(service: Service) -> None:
    """Cancel them. Whoever measures in the foreground has taken the chamber over."""
    for entry in await service.journal.jobs():
        if entry.stage in UNFINISHED:
            service.journal.set_stage(entry.job_id, "cancelled", _RESTARTED)


async def pick_up_unfinished(service: Service, arrival: Arrival) -> None:
    """Resume the job that was cut off and restore the queue behind it, or say why not.

    The `arrival` is from before the first command could come, so that an early stop overrules this too.
    """
    unfinished = [entry for entry in await service.journal.jobs() if entry.stage in UNFINISHED]
    if any(entry.stage in ("asking", "held") for entry in unfinished):
        service.chamber.restart_while_occupied()
    statuses = {entry.job_id: await _status_of(service, entry) for entry in unfinished}
    latest = await service.archive.latest()
    if latest and statuses.get(latest.run_id, latest.status) == "ended":
        # The crash may have come between storing its result and publishing it.
        service.publish(Result.model_validate((await service.archive.run(latest.run_id)).facts["result"]))
    for entry in unfinished:
        status = statuses[entry.job_id]
        if status == "ended":
            service.journal.set_stage(entry.job_id, "cancelled", _RESTARTED)
            continue
        try:
            _require_unattended_start(service.config, unfinished)
            await _restore(service, entry, arrival, has_begun=status == "interrupted")
        except StirwellError as error:
            remedy = " To carry on: stirwell resume" if status == "interrupted" else ""
            message = f"run {entry.job_id} was cut off, and does not go on by itself: {error}{remedy}"
            service.publish(Event(run_id=entry.job_id, code="interrupted", message=message))
            service.journal.set_stage(entry.job_id, "cancelled", _RESTARTED)


async def _status_of(service: Service, entry: Entry) -> str:
    """A job that was resumed still has the answer from when it was first cut short, until it has a new one."""
    parts = await service.archive.parts(entry.job_id)
    if parts and (entry.stage == "asking" or any(part.status == "interrupted" for part in parts)):
        return "interrupted"
    return (await service.archive.run(entry.job_id)).status


async def _restore(service: Service, entry: Entry, arrival: Arrival, has_begun: bool) -> None:
    if has_begun:
        job = await service.dispatcher.resumed_job(entry.job_id)
    else:
        job = make_job(entry.request, service.config, service.registry, entry.job_id)
        job.is_resumed = True
    await service.queue.submit(job, arrival, restored=True)


def _require_unattended_start(config: Config, unfinished: list[Entry]) -> None:
    if not config.auto_resume:
        raise RefusedError("chamber.auto_resume is not set.")
    if blind := [axis.name for axis in config.motion.axes if axis.zero == "start"]:
        raise RefusedError(f'axis "{blind[0]}" has no home switch, so its angle is unknown.')
    if any(entry.stage == "held" for entry in unfinished):
        raise RefusedError("it was paused, and someone may be inside.")
