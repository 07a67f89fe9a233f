"""Commands that talk to a running daemon."""

import contextlib
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from stirwell.cli.ending import finish
from stirwell.cli.options import RUN_KEYS, AsJson, takes_request
from stirwell.cli.output import DONE, FAULT, INTERRUPTED, columns, report, say

if TYPE_CHECKING:
    from stirwell.config import Config
    from stirwell_protocol import Client, Login, Request, Result
    from stirwell_protocol.broker import Broker
    from stirwell_protocol.messages import Message

T = TypeVar("T")

_Mqtt = Annotated[str, typer.Option(metavar="URL", help="The daemon's broker.")]
_Chamber = Annotated[str | None, typer.Option(metavar="NAME", help="Needed when the broker knows several.")]
_LOCAL = "mqtt://127.0.0.1:1883"


@takes_request(*RUN_KEYS)
def start(
    request: "Request",
    wait: Annotated[bool, typer.Option("--wait", help="Watch the run until it ends.")] = False,
    mqtt: _Mqtt = _LOCAL,
    chamber: _Chamber = None,
    as_json: AsJson = False,
) -> None:
    """Have the daemon begin a job, or queue it."""

    async def begin(client: "Client") -> None:
        run_id = await client.start(**request.model_dump(exclude_defaults=True))
        if wait:
            finish(await _follow(client, run_id), as_json=as_json, with_methods=bool(request.methods))
        queued = run_id in (await client.state()).queue
        report(f"{'queued' if queued else 'started'} run {run_id}.", as_json, run_id=run_id, queued=queued)

    _with_client(mqtt, chamber, begin)


def watch(mqtt: _Mqtt = _LOCAL, chamber: _Chamber = None, as_json: AsJson = False) -> None:
    """Follow the daemon's run, or its next one, to the result. Ctrl-C leaves the run going."""
    finish(_with_client(mqtt, chamber, lambda client: _follow(client, None)), as_json=as_json)


def pause(mqtt: _Mqtt = _LOCAL, chamber: _Chamber = None, as_json: AsJson = False) -> None:
    """Ramp the motors down and hold the daemon's run."""
    report("pausing.", as_json, run_id=_with_client(mqtt, chamber, lambda client: client.pause()))


def continue_(mqtt: _Mqtt = _LOCAL, chamber: _Chamber = None, as_json: AsJson = False) -> None:
    """Carry on with a paused run."""

    async def go_on(client: "Client") -> None:
        run_id = await client.continue_()
        prompt = (await client.state()).prompt
        report(
            f"still waiting: {prompt} Then run: stirwell confirm" if prompt else "continuing.", as_json, run_id=run_id
        )

    _with_client(mqtt, chamber, go_on)


def abort(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="Only this one, running or queued.")] = None,
    mqtt: _Mqtt = _LOCAL,
    chamber: _Chamber = None,
    as_json: AsJson = False,
) -> None:
    """End the daemon's run and empty the queue. What was measured is kept."""
    report("aborting.", as_json, run_id=_with_client(mqtt, chamber, lambda client: client.abort(run)))


def confirm(mqtt: _Mqtt = _LOCAL, chamber: _Chamber = None, as_json: AsJson = False) -> None:
    """Say that a manual step is done and the chamber is empty."""
    report("continuing.", as_json, run_id=_with_client(mqtt, chamber, lambda client: client.confirm()))


def reset(mqtt: _Mqtt = _LOCAL, chamber: _Chamber = None, as_json: AsJson = False) -> None:
    """Clear the daemon's emergency stop. Release the button first."""
    _with_client(mqtt, chamber, lambda client: client.reset())
    report("the emergency stop is cleared.", as_json)


def status(mqtt: _Mqtt = _LOCAL, chamber: _Chamber = None, as_json: AsJson = False) -> None:
    """Show what the daemon is doing."""

    async def show(client: "Client") -> None:
        state = await client.state()
        run = f" (run {state.run_id})" if state.run_id else ""
        queue = [f"queued: {run_id}" for run_id in state.queue]
        lines = filter(None, [f"{client.chamber}: {state.state}{run}", state.detail, state.prompt, *queue])
        report("\n".join(lines), as_json, chamber=client.chamber, **state.model_dump())

    _with_client(mqtt, chamber, show)


def runs(mqtt: _Mqtt = _LOCAL, chamber: _Chamber = None, as_json: AsJson = False) -> None:
    """List the daemon's runs, past and queued."""
    found = _with_client(mqtt, chamber, lambda client: client.runs())
    rows = [
        (
            run.run_id,
            run.outcome if run.outcome and run.status == "ended" else run.status,
            str(run.positions),
            "" if run.uncertainty_db is None else f"{run.uncertainty_db:.3f} dB",
            ", ".join(f"{key}={' '.join(value.split())}" for key, value in run.labels.items()),
            run.procedure,
        )
        for run in found
    ]
    table = columns([("run", "outcome", "positions", "uncertainty", "labels", "procedure"), *rows])
    report("\n".join(table), as_json, runs=[run.model_dump() for run in found])


def chambers(mqtt: _Mqtt = _LOCAL, as_json: AsJson = False) -> None:
    """List every chamber on a broker, with its state."""
    import asyncio

    import stirwell_protocol

    states = asyncio.run(stirwell_protocol.chambers(str(parse_broker(mqtt))))
    rows = [
        (name, state.state, state.run_id or "", str(len(state.queue)), state.prompt or state.detail or "")
        for name, state in states.items()
    ]
    text = (
        "\n".join(columns([("chamber", "state", "run", "queued", ""), *rows]))
        if rows
        else "The broker knows no chamber."
    )
    report(text, as_json, chambers={name: state.model_dump() for name, state in states.items()})


def mirror(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It gets a folder for each chamber.")] = Path(
        "mirror"
    ),
    once: Annotated[bool, typer.Option("--once", help="Bring the copies up to date, and end.")] = False,
    mqtt: _Mqtt = _LOCAL,
) -> None:
    """Keep copies of the runs of every chamber on a broker."""
    import asyncio

    from stirwell.cli.foreground import on_signals
    from stirwell.service import mirror
    from stirwell.service.lock import lock_mirror
    from stirwell.waiting import Interrupted, unless

    async def keep() -> bool:
        return await unless([on_signals()], mirror.mirror(parse_broker(mqtt), folder, say, once=once))

    with lock_mirror(folder):
        say(f"mirroring {parse_broker(mqtt)} into {folder}.")
        try:
            raise typer.Exit(DONE if asyncio.run(keep()) else FAULT)
        except Interrupted:
            raise typer.Exit(INTERRUPTED if once else DONE) from None


def resume_there(url: str, config: "Config", run_id: str | None, wishes: dict[str, bool]) -> "Result":
    """Have the running daemon resume a job, and follow that to its result."""

    async def resume(client: "Client") -> "Result":
        return await _follow(client, await client.resume(run_id, **wishes))

    return _with_client(url, config.chamber, resume, config.login)


def attend_there(
    url: str, config: "Config | None", request: "Request", listener: Callable[["Message"], None]
) -> "Result":
    """Have the running daemon do an attended job. Ctrl-C aborts it, as it would in this process."""
    from stirwell.cli.foreground import on_signals
    from stirwell.waiting import Interrupted, unless

    async def attend(client: "Client") -> "Result":
        signalled = on_signals()
        job_id = await client.start(**request.model_dump(exclude_defaults=True))
        try:
            return await unless([signalled], _result_heard(client, job_id, listener))
        except Interrupted:
            return await client.result(await client.abort(job_id))

    return _with_client(url, config.chamber if config else None, attend, config.login if config else None)


def parse_broker(url: str, login: "Login | None" = None) -> "Broker":
    from stirwell.api import InputError
    from stirwell_protocol.broker import Broker

    try:
        return Broker.parse(url, login)
    except ValueError as error:
        raise InputError(f"--mqtt: {error}") from None


def _with_client(
    url: str, chamber: str | None, action: Callable[["Client"], Awaitable[T]], login: "Login | None" = None
) -> T:
    import asyncio

    from stirwell_protocol import connect

    async def act() -> T:
        async with connect(str(parse_broker(url)), chamber, login=login) as client:
            return await action(client)

    return asyncio.run(act())


async def _follow(client: "Client", job_id: str | None) -> "Result":
    """Show a job's progress until its result. Without an id it is the present job, or else the next."""
    from stirwell.cli.display import progress_display
    from stirwell_protocol import State

    job_id = job_id or (await client.state()).run_id
    if job_id is None:
        say(f'chamber "{client.chamber}" is idle. Waiting for a run.')
    while job_id is None:
        if isinstance(message := await client.receive(), State):
            job_id = message.run_id
    with progress_display() as show:
        return await _result_heard(client, job_id, show)


async def _result_heard(client: "Client", job_id: str, listener: Callable[["Message"], None]) -> "Result":
    """Wait for a job's result, and pass its messages to the listener meanwhile."""
    from stirwell.waiting import alongside
    from stirwell_protocol import ProtocolError

    async def pass_on() -> None:
        with contextlib.suppress(ProtocolError):  # the wait for the result raises it too
            while True:
                message = await client.receive()
                if job_id in (message.run_id, getattr(message, "job_id", None)):
                    listener(message)

    async with alongside(pass_on()):
        return await client.result(job_id)
