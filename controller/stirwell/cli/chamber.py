"""Commands that drive a chamber from this process."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stirwell.cli.ending import finish, show_result, status_of
from stirwell.cli.lookup import load_plugins, write_new
from stirwell.cli.options import DEFAULT_CONFIG, RUN_KEYS, AsJson, Broker, ConfigFile, takes_request
from stirwell.cli.output import say

if TYPE_CHECKING:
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
    import asyncio

    from stirwell.acquisition.run import settle_request
    from stirwell.cli.foreground import Sitting
    from stirwell.config import parse_config

    registry = load_plugins()
    chosen = registry.presets.named(preset)
    request = request.model_copy(update={"target": _DEMO_TARGET if request.target is None else request.target})
    with chosen.open(seed) as text:
        say(f"simulating {chosen.summary}.")
        config = _with_broker(parse_config(text, Path.cwd(), registry), mqtt)
        if as_json or then_exit:
            finish(*_measure(config, registry, request, as_json), as_json=as_json, with_methods=bool(request.methods))
        settle_request(request, config, registry)
        sitting = Sitting(config, registry, with_dashboard=True)
        linger = partial(show_result, with_methods=bool(request.methods))
        (result,), interrupted = asyncio.run(sitting.measure([lambda chamber: chamber.start(request)], linger))
        raise typer.Exit(status_of(result, interrupted))


@takes_request(*RUN_KEYS)
def measure(
    request: "Request", config: ConfigFile = DEFAULT_CONFIG, mqtt: Broker = None, as_json: AsJson = False
) -> None:
    """Do one run in the foreground."""
    chamber, registry = load_chamber(config, mqtt)
    finish(*_measure(chamber, registry, request, as_json), as_json=as_json, with_methods=bool(request.methods))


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
    """Carry on with a run that was cut off, aborted or failed. If the daemon runs, it is asked to."""
    import asyncio

    from stirwell.cli.foreground import Sitting
    from stirwell.cli.remote import resume_there
    from stirwell.service.lock import is_locked
    from stirwell.store.schema import SUFFIX

    chamber, registry = load_chamber(config, mqtt)
    run_id = run and Path(run).name.removesuffix(SUFFIX)
    wishes = {"confirm_zero": _zero_confirmed(chamber, request, as_json), "accept_change": accept_change}
    if is_locked(chamber.directory, chamber.chamber):
        finish(resume_there(chamber, run_id, wishes), as_json=as_json)
    sitting = Sitting(chamber, registry, with_dashboard=not as_json)
    (result,), signalled = asyncio.run(sitting.measure([lambda here: here.resume(run_id, **wishes)]))
    finish(result, signalled, as_json=as_json)


@takes_request(*RUN_KEYS)
def efficiency(
    request: "Request", config: ConfigFile = DEFAULT_CONFIG, mqtt: Broker = None, as_json: AsJson = False
) -> None:
    """Measure an antenna's efficiency against a reference antenna.

    Give the reference's total efficiency with -o efficiency.reference_efficiency=0.9. To use a reference run that you
    already have, add -o efficiency.reference=FILE.
    """
    from stirwell.acquisition.substitution import Substitution
    from stirwell.cli.summary import summarize

    chamber, registry = load_chamber(config, mqtt)
    procedure = Substitution(request, chamber, registry)
    if procedure.reference is None:
        say("First the reference antenna, with the antenna under test terminated beside it.")
        result, interrupted = _measure(chamber, registry, procedure.reference_request(), as_json)
        if result.outcome != "target_met":
            finish(result, interrupted, as_json=as_json)
        say(summarize(result))
        procedure.reference = Path(str(result.run_file))
        _await_swap(procedure.reference)
    finish(*_measure(chamber, registry, procedure.antenna_request(), as_json), as_json=as_json, with_methods=True)


def _await_swap(reference: Path) -> None:
    """The motors are off meanwhile, and nothing listens for commands."""
    from stirwell.api import InputError

    say("Connect the antenna under test, and leave the reference terminated inside. Close the door and press Enter.")
    if not sys.stdin.readline():
        raise InputError(f"nobody confirmed the swap. When it is done, add -o efficiency.reference={reference}")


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


def _measure(config: "Config", registry: "Registry", request: "Request", as_json: bool) -> tuple["Result", bool]:
    (result,), signalled = run_here(config, registry, [request], as_json)
    return result, signalled


def run_here(
    config: "Config", registry: "Registry", requests: list["Request"], as_json: bool
) -> tuple[list["Result"], bool]:
    """The results up to the first run that is aborted or fails, and whether a signal came."""
    import asyncio

    from stirwell.acquisition.run import settle_request
    from stirwell.cli.foreground import Job, Sitting

    for request in requests:  # a mistyped option should not wait for the devices
        settle_request(request, config, registry)
    confirmed = _zero_confirmed(config, requests[0], as_json)

    def job(request: "Request") -> Job:
        return lambda chamber: chamber.start(request.model_copy(update={"confirm_zero": confirmed}))

    return asyncio.run(Sitting(config, registry, with_dashboard=not as_json).measure(list(map(job, requests))))


def _zero_confirmed(config: "Config", request: "Request", as_json: bool) -> bool:
    from stirwell.chamber.positioner import unconfirmed

    if (limited := unconfirmed(config.motion.axes)) and not request.confirm_zero and not as_json and sys.stdin.isatty():
        return typer.confirm(f"Does {' and '.join(limited)} stand at zero, with its cables unwound?", err=True)
    return request.confirm_zero
