"""Commands for setting a chamber up. Those that a person watches go through the daemon, if one is running."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stirwell.cli.chamber import load_chamber
from stirwell.cli.options import DEFAULT_CONFIG, AsJson, Broker, ConfigFile, for_procedure, takes_request
from stirwell.cli.output import DONE, FAULT, Answer, printable, report, say

if TYPE_CHECKING:
    from stirwell_protocol import Request
    from stirwell_protocol.messages import Message


@takes_request("confirm_zero")
def check(
    *,
    config: ConfigFile = DEFAULT_CONFIG,
    move: Annotated[bool, typer.Option("--move", help="Also home each axis, and turn it by 20° and back.")] = False,
    bundle: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write versions, settings and the devices' dialogue, for a bug report."),
    ] = None,
    request: "Request",
    mqtt: Broker = None,
    as_json: AsJson = False,
) -> None:
    """Try the configuration, broker, axes and VNA. It says what to mend, and moves nothing without --move."""
    from stirwell.service.bundle import CheckOutput, bundling
    from stirwell.service.lock import LockError

    output = CheckOutput()

    def show(part: str, status: str, message: str) -> None:
        line = printable(f"{status:<8} {part:<14} {message}")
        output.verdicts.append(line)
        print(line, flush=True)

    def show_at_once(event: "Message") -> None:
        if (code := getattr(event, "code", "")).startswith("check_"):
            part, _, message = getattr(event, "message", "").partition(": ")
            show(part, code.removeprefix("check_"), message)

    job = for_procedure(request, "check", move=move, dialogue=bundle is not None)
    with bundling(bundle, config, output) if bundle else contextlib.nullcontext():
        try:
            found = _attended(job, config, mqtt, show_at_once)
        except LockError as error:
            verdict = {"part": "storage", "status": "failed", "message": str(error)}
            found = {"ok": False, "checks": [verdict], "notes": ["Mend what failed, and check again."]}
        for verdict in found["checks"][len(output.verdicts) :]:
            show(**verdict)
        output.dialogue_of_daemon = found.get("dialogue", [])
    if bundle:
        say(f"wrote {bundle}. Read it before you send it: it names your computers and instruments.")
    status = DONE if found["ok"] else FAULT
    if as_json:
        raise Answer({"version": 1, "ok": found["ok"], "checks": found["checks"]}, status)
    print(found["notes"][0])
    raise typer.Exit(status)


def home(
    axes: Annotated[list[str] | None, typer.Argument(metavar="AXIS", help="By default, all with a switch.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    mqtt: Broker = None,
    as_json: AsJson = False,
) -> None:
    """Bring axes to zero by their home switches."""
    from stirwell_protocol import Request

    found = _attended(for_procedure(Request.model_validate({}), "home", axes=axes or []), config, mqtt)
    report(found["notes"][0], as_json, angles_deg=found["angles_deg"])


@takes_request("confirm_zero")
def jog(
    axis: Annotated[str, typer.Argument(metavar="AXIS", help="Its name in the configuration.")],
    by: Annotated[str, typer.Option(metavar="ANGLE", help="How far, such as 90 or -5deg.")],
    request: "Request",
    config: ConfigFile = DEFAULT_CONFIG,
    mqtt: Broker = None,
    as_json: AsJson = False,
) -> None:
    """Turn one axis by an angle, while you watch it."""
    found = _attended(for_procedure(request, "jog", axis=axis, by=by, watched=True), config, mqtt)
    report(found["notes"][0], as_json, turned_deg=found["turned_deg"])


def disarm(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Stop the axes and make the pins safe. Use it after a Stirwell that was killed outright."""
    import asyncio

    from stirwell.chamber.chamber import disarm
    from stirwell.service.lock import lock_chamber

    chamber, _ = load_chamber(config)
    with lock_chamber(chamber.directory, chamber.chamber):
        asyncio.run(disarm(chamber, lambda warning: say(f"warning: {warning.message}")))
    say("the axes are stopped.")


def _attended(
    request: "Request", file: Path, mqtt: str | None, listener: Callable[["Message"], None] = lambda message: None
) -> dict[str, Any]:
    """Do an attended job, in the running daemon or else in this process, and give its figures."""
    import asyncio

    from stirwell.api import DeviceError
    from stirwell.cli.foreground import run_attended_job
    from stirwell.cli.remote import attend_there
    from stirwell.service.job import make_job
    from stirwell.service.lock import broker_of_daemon

    if mqtt and not file.exists():
        result = attend_there(mqtt, None, request, listener)
    else:
        config, registry = load_chamber(file, mqtt)
        if url := broker_of_daemon(config.directory, config.chamber):
            result = attend_there(mqtt or url, config, request, listener)
        else:
            result = asyncio.run(
                run_attended_job(config, registry, make_job(request, config, registry), listener)
            ).result
    if result.outcome == "aborted":
        raise typer.Abort
    if result.outcome == "fault":
        raise DeviceError(str(result.reason))
    for warning in result.warnings:
        say(f"warning: {warning.message}")
    return dict(result.methods[request.procedure])
