"""Commands that drive a chamber from this process."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stirwell.cli.ending import finish, show_result, status_of
from stirwell.cli.lookup import load_plugins, write_new
from stirwell.cli.options import DEFAULT_CONFIG, RUN_KEYS, AsJson, Broker, ConfigFile, for_procedure, takes_request
from stirwell.cli.output import say

if TYPE_CHECKING:
    from stirwell.cli.foreground import Ending
    from stirwell.config import Config
    from stirwell.registry import Registry
    from stirwell_protocol import Request, Result

_Preset = Annotated[str, typer.Option(metavar="NAME", help="The simulated chamber; see stirwell plugins.")]
_Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Another number draws another chamber of the same kind.")]

_DEMO_PRESET = "pirkl"
_DEMO_TARGET = "0.5dB"


@takes_request(*RUN_KEYS)
def demo(
    request: "Request",
    preset: _Preset = _DEMO_PRESET,
    seed: _Seed = 1,
    mqtt: Broker = None,
    then_exit: Annotated[bool, typer.Option("--exit", help="End with the run, as with --json.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run the whole system on a simulated chamber. The target is 0.5 dB unless given, and the dashboard stays up."""
    from stirwell.config import parse_config

    registry = load_plugins()
    chosen = registry.presets.named(preset)
    request = request.model_copy(update={"target": _DEMO_TARGET if request.target is None else request.target})
    with_methods = bool(request.methods)
    with chosen.open(seed) as text:
        say(f"simulating {chosen.summary}.")
        config = _with_broker(parse_config(text, Path.cwd(), registry), mqtt)
        if as_json or then_exit:
            ending = run_here(config, registry, request, as_json)
            finish(ending.result, ending.interrupted, as_json=as_json, with_methods=with_methods)
        ending = run_here(config, registry, request, as_json, linger=partial(show_result, with_methods=with_methods))
        raise typer.Exit(status_of(ending.result, ending.interrupted))


@takes_request(*RUN_KEYS)
def measure(
    request: "Request", config: ConfigFile = DEFAULT_CONFIG, mqtt: Broker = None, as_json: AsJson = False
) -> None:
    """Do one run in the foreground, or with --procedure a whole procedure."""
    ending = run_here(*load_chamber(config, mqtt), request, as_json)
    finish(ending.result, ending.interrupted, as_json=as_json, with_methods=bool(request.methods))


@takes_request("confirm_zero")
def resume(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="Its id or its file; by default the latest.")] = None,
    *,
    config: ConfigFile = DEFAULT_CONFIG,
    request: "Request",
    accept_change: Annotated[
        bool, typer.Option("--accept-change", help="Go on though the field has changed, if its level has not.")
    ] = False,
    mqtt: Broker = None,
    as_json: AsJson = False,
) -> None:
    """Carry on with a job that was cut off, aborted or failed. If the daemon runs, it is asked to."""
    import asyncio

    from stirwell.cli.foreground import run_job
    from stirwell.cli.remote import resume_there
    from stirwell.service.lock import broker_of_daemon
    from stirwell.store.schema import SUFFIX

    chamber, registry = load_chamber(config, mqtt)
    run_id = run and Path(run).name.removesuffix(SUFFIX)
    wishes = {"confirm_zero": _zero_confirmed(chamber, request, as_json), "accept_change": accept_change}
    if url := broker_of_daemon(chamber.directory, chamber.chamber):
        finish(resume_there(mqtt or url, chamber, run_id, wishes), as_json=as_json)
    ending = asyncio.run(
        run_job(
            chamber, registry, lambda here: here.dispatcher.resumed_job(run_id, **wishes), with_dashboard=not as_json
        )
    )
    finish(ending.result, ending.interrupted, as_json=as_json)


@takes_request(*(key for key in RUN_KEYS if key != "procedure"))
def efficiency(
    request: "Request", config: ConfigFile = DEFAULT_CONFIG, mqtt: Broker = None, as_json: AsJson = False
) -> None:
    """Measure an antenna's efficiency against a reference antenna.

    Give the reference's total efficiency with -o efficiency.reference_efficiency=0.9. To use a reference run that you
    already have, add -o efficiency.reference=RUN, with its id or its file.
    """
    from stirwell.api import InputError

    ending = run_here(*load_chamber(config, mqtt), for_procedure(request, "efficiency"), as_json, needs_answers=True)
    if ending.unanswered:
        reference = ending.result.run_file
        raise InputError(f"nobody confirmed the swap. When it is done, add -o efficiency.reference={reference}")
    finish(ending.result, ending.interrupted, as_json=as_json)


def serve(config: ConfigFile = DEFAULT_CONFIG, mqtt: Broker = None) -> None:
    """Run the daemon. It takes its commands over MQTT and from its dashboard."""
    import asyncio

    from stirwell.cli.foreground import serve_forever

    asyncio.run(serve_forever(*load_chamber(config, mqtt, tell=True)))


def simulate(
    file: Annotated[Path, typer.Argument(help="Where to write the configuration.")] = Path("simulated.toml"),
    preset: _Preset = _DEMO_PRESET,
    seed: _Seed = 1,
) -> None:
    """Run a simulated chamber for measure and serve. Ctrl-C ends it, and removes the file unless it was edited."""
    import asyncio

    from stirwell.cli.foreground import on_signals

    async def keep_running(text: str) -> None:
        signalled = on_signals()
        write_new(file, text)
        say(f"the simulated chamber runs. In another terminal, try: stirwell measure -c {file} --target 0.5dB")
        await signalled.wait()
        if file.is_file() and file.read_bytes() == text.encode():
            file.unlink()  # its port and its board end here

    with load_plugins(tell=True).presets.named(preset).open(seed) as text:
        asyncio.run(keep_running(text))


def load_chamber(file: Path, mqtt: str | None = None, tell: bool = False) -> tuple["Config", "Registry"]:
    from stirwell.config import load_config

    registry = load_plugins(tell)
    return _with_broker(load_config(file, registry), mqtt), registry


def _with_broker(config: "Config", url: str | None) -> "Config":
    from dataclasses import replace

    from stirwell.cli.remote import parse_broker

    return config if url is None else replace(config, broker=parse_broker(url, config.login))


def run_here(
    config: "Config",
    registry: "Registry",
    request: "Request",
    as_json: bool,
    *,
    needs_answers: bool = False,
    linger: "Callable[[Result], None] | None" = None,
) -> "Ending":
    """Do the request's job in this process. A mistyped option is refused before any device is opened."""
    import asyncio

    from stirwell.acquisition.request import locate_files
    from stirwell.cli.foreground import run_job
    from stirwell.service.job import make_job

    job = make_job(locate_files(request, config, registry, may_name_files=True), config, registry)
    job.request = job.request.model_copy(update={"confirm_zero": _zero_confirmed(config, request, as_json)})
    return asyncio.run(
        run_job(config, registry, job, with_dashboard=not as_json, needs_answers=needs_answers, linger=linger)
    )


def _zero_confirmed(config: "Config", request: "Request", as_json: bool) -> bool:
    """Whether the user has said that the axes with cables stand at zero. One at a terminal is asked."""
    from stirwell.chamber.axes import needs_confirmed_zero

    names = [axis.name for axis in config.motion.axes if needs_confirmed_zero(axis)]
    if names and not request.confirm_zero and not as_json and sys.stdin.isatty():
        return typer.confirm(f"Does {' and '.join(names)} stand at zero, with its cables unwound?", err=True)
    return request.confirm_zero
