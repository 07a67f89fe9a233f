"""Each band's verdict, as one plain sentence."""

from stirwell.statistics.assessment import Assessment
from stirwell.statistics.stop_rule import FEWEST_POSITIONS, noise_excess
from stirwell.statistics.target import format_db
from stirwell.statistics.uncertainty import Uncertainty


def verdict(assessment: Assessment, index: int) -> str:
    uncertainty = assessment.estimates[index].uncertainty
    if uncertainty is None:
        opening = "Not met: these" if assessment.goal.targets else "These"
        return f"{opening} data give no uncertainty in this band."
    if not assessment.goal.targets:
        low, high = map(format_db, uncertainty.interval)
        sentence = f"The uncertainty is {format_db(uncertainty.value)}, and the data allow {low} to {high}"
    elif assessment.met(index):
        target = format_db(assessment.goal.targets[index])
        sentence = f"Met: the uncertainty is {format_db(uncertainty.value)}, within the target of {target}"
    else:
        return f"Not met: {_why_not_met(assessment, index, uncertainty)}."
    if uncertainty.terms.placement is None:
        return f"{sentence}; it leaves out the difference between placements."
    return f"{sentence}."


def _why_not_met(assessment: Assessment, index: int, uncertainty: Uncertainty) -> str:
    band = assessment.estimates[index]
    target = assessment.goal.targets[index]
    value = format_db(uncertainty.value)
    if assessment.fault:
        return "a fault makes the figures unreliable"
    if noise_excess(band, target) > 1:
        return "noise raises the mean power by more than a third of the target"
    if uncertainty.value > target:
        return f"the uncertainty is {value}, above the target of {format_db(target)}"
    if assessment.positions < FEWEST_POSITIONS:
        return f"the uncertainty is {value}, but a verdict needs {FEWEST_POSITIONS} positions"
    if assessment.awaits_placement_term(index):
        return f"the uncertainty is {value}, but the difference between placements is still to be measured"
    cause = "with few modes it could be" if band.has_few_modes else "the data allow it to be"
    upper = format_db(uncertainty.interval[1])
    return f"the uncertainty is {value}, but {cause} as high as {upper}, above the target of {format_db(target)}"
