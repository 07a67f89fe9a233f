"""The reference antenna method: two runs and a swap, which share one target for the efficiency.

u(η)² = u(reference's efficiency)² + u(reference run)² + u(antenna run)² (Xue et al., equation 7).
"""

import math

from stirwell.api import BandTarget, Figures, FinishedRun, InputError, JobSetup, Lab, Procedure, hookimpl
from stirwell_plugins.analysis.efficiency import Options

SWAP = "Connect the antenna under test, and leave the reference terminated inside. Then close the door."

_ALLOWED_FOR_BY_THE_STOP_RULE = 1.02


async def efficiency(lab: Lab, options: Options) -> Figures:
    """Measure an antenna against a reference antenna (Xue et al., equation 6)."""
    variance = variance_for_the_runs(lab.setup, options)
    if options.reference:
        reference = await lab.analyse(options.reference)
        if "reference" in reference.options.get("efficiency", {}):
            message = f"{reference.path.name} is the antenna run of an earlier efficiency, and not its reference run."
            lab.warn("reference_doubtful", f"{message} The efficiency given must be that antenna's.")
    else:
        reference = await lab.measure("reference", target=math.sqrt(variance / 2), methods=[])
        if not reference.target_met:
            lab.warn("no_answer", "the reference run missed its share of the target, so no antenna was measured.")
            return {}
        await lab.ask(SWAP)
    antenna = await lab.measure(
        target=targets_left(variance, reference),
        methods=["efficiency", *lab.setup.methods],
        options={"efficiency": {"reference": str(reference.path)}},
    )
    return antenna.figures_of("efficiency")


def variance_for_the_runs(setup: JobSetup, options: Options) -> float:
    """What the uncertainty of the reference's own efficiency leaves of the target's variance."""
    assert setup.target
    if setup.bands_have_targets:
        raise InputError("an efficiency has one target for all bands. Leave the bands' own targets out.")
    variance = setup.target**2 - options.largest_reference_uncertainty() ** 2
    if variance <= 0:
        raise InputError("the reference's own uncertainty uses up the whole target. Ask for a larger one.")
    return variance


def targets_left(variance: float, reference: FinishedRun) -> list[BandTarget]:
    """The antenna run's target in each band: all that the reference run has left."""
    targets = []
    for band in reference.bands:
        spent = 1.0
        if band["uncertainty"] and band["uncertainty_interval"]:
            spent = min(band["uncertainty_interval"][1], _ALLOWED_FOR_BY_THE_STOP_RULE * band["uncertainty"])
        if spent**2 >= variance:
            raise InputError(f"{reference.path} alone uses up the target. Measure the reference for longer.")
        targets.append(BandTarget(band["start_hz"], band["stop_hz"], math.sqrt(variance - spent**2)))
    return targets


@hookimpl
def stirwell_procedures() -> list[Procedure]:
    summary = "an antenna's efficiency, against a reference antenna"
    return [Procedure("efficiency", summary, efficiency, Options, check=variance_for_the_runs)]
