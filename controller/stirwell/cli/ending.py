"""How a command ends that has a result: what it prints, and its exit status."""

from typing import TYPE_CHECKING, NoReturn

import typer

from stirwell.cli.output import DONE, FAULT, INTERRUPTED, NOT_MET, Answer, printable, say

if TYPE_CHECKING:
    from stirwell_protocol import Result


def finish(result: "Result", interrupted: bool = False, *, as_json: bool, with_methods: bool = False) -> NoReturn:
    show_result(result, with_methods, quiet=as_json)
    status = status_of(result, interrupted)
    raise Answer(result.as_map(), status) if as_json else typer.Exit(status)


def show_result(result: "Result", with_methods: bool, quiet: bool = False) -> None:
    from stirwell.cli.character_table import character_lines
    from stirwell.cli.summary import summarize
    from stirwell_protocol.messages import MEASURE

    if result.outcome == "fault":
        say(f"error: {result.reason}")
    if quiet:
        return
    if result.procedure == "characterise" and (found := result.methods.get("characterise")):
        print(printable("\n".join(character_lines(found["bands"], found["step_deg"]))), flush=True)
    elif result.bands:
        print(printable(summarize(result, with_methods or result.procedure != MEASURE)), flush=True)
    else:  # a job without a run, such as a jog
        notes = result.methods.get(result.procedure, {}).get("notes")
        print(printable("\n".join(notes or [f"{result.procedure}: {result.outcome or 'done'}."])), flush=True)


def status_of(result: "Result", interrupted: bool) -> int:
    if interrupted and result.outcome == "aborted":
        return INTERRUPTED
    if result.procedure == "check" and result.methods.get("check", {}).get("ok") is False:
        return FAULT
    return {None: DONE, "target_met": DONE, "fault": FAULT}.get(result.outcome, NOT_MET)
