"""What a chamber does for each command."""

import asyncio

from stirwell.acquisition.resumption import Resumption
from stirwell.acquisition.run import Run
from stirwell.api import InputError, StirwellError
from stirwell.api.errors import RefusedError
from stirwell.config import Config, check_options, paths_in
from stirwell.registry import Registry
from stirwell.service.archive import Archive
from stirwell.service.journal import Entry
from stirwell.service.runs import Runs, Ticket
from stirwell_protocol import Event, Request
from stirwell_protocol.commands import Command
from stirwell_protocol.messages import Reply


class Chamber:
    def __init__(self, config: Config, registry: Registry, runs: Runs, archive: Archive, takes_starts: bool) -> None:
        """Without `takes_starts`, a command can steer a run but not begin one."""
        self._config, self._registry, self.takes_starts = config, registry, takes_starts
        self._runs, self._archive = runs, archive

    async def obey(self, command: Command) -> Reply:
        runs, archive, run_id = self._runs, self._archive, command.run_id
        present = runs.current.run.id if runs.current else None
        match command.command:
            case "start" | "resume":
                return Reply(run_id=await self._begin(command))
            case "pause":
                runs.controls(run_id, "pause").pause()
                runs.tell_state()
            case "continue":
                runs.interlocks.require_clear()
                runs.controls(run_id, "continue").continue_()
            case "confirm":
                runs.interlocks.require_clear()
                runs.controls(run_id, "confirm").confirm()
            case "abort":
                runs.abort(run_id)
            case "reset":
                await runs.reset()
            case "status":
                runs.tell_state()
            case "runs":
                return Reply(runs=await archive.runs())
            case "run":
                return Reply(run_id=run_id, run=await archive.run(str(run_id)))
            case "sweeps":
                sweeps = await archive.sweeps(str(run_id), command.after_position, command.after_id)
                return Reply(run_id=run_id, sweeps=sweeps)
        return Reply(run_id=run_id or present)

    async def start(self, order: Request | Resumption, run_id: str = "") -> Ticket:
        return await self._runs.submit(Run(order, self._config, self._registry, self._runs.publish, run_id))

    async def resume(self, run_id: str | None, confirm_zero: bool = False, accept_change: bool = False) -> Ticket:
        if (
            not (summary := await (self._archive.run(run_id) if run_id else self._archive.latest()))
            or not summary.revision
        ):
            raise InputError(
                f"{self._config.directory} holds no {f'file of run {run_id}' if run_id else 'run'} to resume."
            )
        path = self._archive.catalogue.path(summary.run_id)
        return await self.start(await asyncio.to_thread(Resumption.of, path, self._config, confirm_zero, accept_change))

    async def pick_up(self, entries: list[Entry]) -> None:
        """After a crash: resume its run and restore its queue, or say why not."""
        unfinished = [entry for entry in entries if entry.stage in ("running", "held", "queued")]
        for entry in unfinished:
            status = (await self._archive.run(entry.run_id)).status
            try:
                if status != "ended":
                    self._require_unattended(unfinished)
                    await (
                        self.resume(entry.run_id)
                        if status == "interrupted"
                        else self.start(entry.request, entry.run_id)
                    )
                    continue
            except StirwellError as error:
                remedy = " To carry on: stirwell resume" * (status == "interrupted")
                message = f"run {entry.run_id} was cut off, and does not go on by itself: {error}{remedy}"
                self._runs.publish(Event(run_id=entry.run_id, code="interrupted", message=message))
            self._runs.forget(entry.run_id, "the daemon restarted.")

    def _require_unattended(self, unfinished: list[Entry]) -> None:
        if not self._config.auto_resume:
            raise RefusedError("chamber.auto_resume is not set.")
        if blind := [axis.name for axis in self._config.motion.axes if axis.zero == "start"]:
            raise RefusedError(f'axis "{blind[0]}" has no home switch, so its angle is unknown.')
        if any(entry.stage == "held" for entry in unfinished):
            raise RefusedError("it was paused, and someone may be inside.")

    async def _begin(self, command: Command) -> str:
        """Unless it is queued, this returns once the run has begun, so that what is wrong reaches the one who asked."""
        if not self.takes_starts:
            raise RefusedError("this chamber is doing a single run. To command runs, start it with stirwell serve.")
        for name, settings in check_options(command.options, self._registry).items():
            for key in paths_in(settings):
                raise InputError(f"a command may not name a file. Set options.{name}.{key} in the configuration.")
        if command.command == "start":
            ticket = await self.start(command.request)
        else:
            ticket = await self.resume(command.run_id, command.confirm_zero, command.accept_change)
        if ticket is self._runs.current:
            await ticket.begun.wait()
        else:
            await self._runs.check_queued(ticket)
        if isinstance(ticket.ending, Exception):
            raise ticket.ending
        return ticket.run.id
