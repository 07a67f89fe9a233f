"""Homing, jogging and checking: the short jobs that a person watches while setting a chamber up."""

from typing import Annotated

from pydantic import Field

from stirwell.api import Degrees, Figures, InputError, Lab, OneOrMore, Procedure, Settings, hookimpl, record_dialogue


class HomeOptions(Settings):
    axes: Annotated[tuple[str, ...], OneOrMore] = Field((), description="their names; by default all with a switch")


class JogOptions(Settings):
    axis: str | None = Field(None, description="its name in the configuration")
    by_deg: Degrees | None = Field(None, alias="by", description="how far, such as 90 or -5 deg")
    watched: bool = Field(
        False, description="I am watching it: an axis with cables may turn though its angle is unknown"
    )


class CheckOptions(Settings):
    move: bool = Field(False, description="also home each axis, and turn it by 20° and back")
    dialogue: bool = Field(False, description="also give what was said to and by each device")


async def home(lab: Lab, options: HomeOptions) -> Figures:
    names = options.axes or [axis.name for axis in lab.setup.axes if axis.zero == "switch"]
    if not names:
        raise InputError("no axis has a home switch. Wire one, and add it to the configuration.")
    angles_deg = await lab.home(names)
    return {"angles_deg": angles_deg, "notes": [f"homed {', '.join(angles_deg)}."]}


async def jog(lab: Lab, options: JogOptions) -> Figures:
    if options.axis is None or options.by_deg is None:
        raise InputError("a jog needs the options jog.axis and jog.by.")
    turned_deg = await lab.turn(options.axis, options.by_deg, watched=options.watched)
    return {"turned_deg": {options.axis: turned_deg}, "notes": [f"turned {options.axis} by {turned_deg:.6g}°."]}


async def check(lab: Lab, options: CheckOptions) -> Figures:
    with record_dialogue() as dialogue:
        verdicts = await lab.check(move=options.move)
    statuses = {verdict["status"] for verdict in verdicts}
    if "failed" in statuses:
        conclusion = "Mend what failed, and check again."
    elif "warning" in statuses:
        conclusion = "Ready to measure, but read the warnings."
    else:
        conclusion = "Ready to measure."
    figures = {"ok": "failed" not in statuses, "checks": list(verdicts), "notes": [conclusion]}
    if options.dialogue:
        figures["dialogue"] = dialogue.lines
    return figures


@hookimpl
def stirwell_procedures() -> list[Procedure]:
    return [
        Procedure("home", "bring axes to zero by their switches", home, HomeOptions, needs_target=False, attended=True),
        Procedure("jog", "turn one axis by an angle", jog, JogOptions, needs_target=False, attended=True),
        Procedure("check", "try each part of the chamber", check, CheckOptions, needs_target=False, attended=True),
    ]
