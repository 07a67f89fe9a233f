"""A procedure to copy from: how much an enclosure shields, from a run without it and a run with it."""

import math

from pydantic import Field

from stirwell.api import Figure, Figures, Lab, Procedure, Settings, hookimpl


class Options(Settings):
    enclosure: str = Field(default="the enclosure", description="what to call it in the request")


async def shielding(lab: Lab, options: Options) -> Figures:
    target = lab.setup.target / math.sqrt(2)  # the uncertainties of the two runs add in quadrature
    bare = await lab.measure("bare antenna", target=target)
    await lab.ask(f"Put the receiving antenna into {options.enclosure}. Then leave the chamber and close the door.")
    enclosed = await lab.measure(target=target)
    pairs = zip(bare.bands, enclosed.bands, strict=True)
    return {"shielding_db": [first["mean_power_db"] - second["mean_power_db"] for first, second in pairs]}


FIGURES = {"shielding_db": Figure("shielding effectiveness", "dB", over=("band",), role="headline")}


@hookimpl
def stirwell_procedures() -> list[Procedure]:
    return [Procedure("shielding", "the shielding effectiveness of an enclosure", shielding, Options, FIGURES)]
