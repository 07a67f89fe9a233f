"""The plain measurement: one run, whose result is the answer."""

from stirwell.api import Figures, Lab, Procedure, Settings, hookimpl


async def measure(lab: Lab, options: Settings) -> Figures:
    await lab.measure()
    return {}


@hookimpl
def stirwell_procedures() -> list[Procedure]:
    return [Procedure("measure", "the mean power, to a target uncertainty", measure)]
