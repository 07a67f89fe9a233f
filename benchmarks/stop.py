"""Is "target met" true? Every scenario, against the simulator's truth. Run it with `make validate`."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.rivals import RIVALS
from benchmarks.scenarios import BEYOND_THE_ASSUMPTIONS, NEEDS_MORE_TERMS, REACHABLE
from benchmarks.virtual import (
    TOLERANCE,
    Scenario,
    VirtualRun,
    false_met_limit,
    in_parallel,
    print_heading,
    print_row,
    seeds_from_command_line,
)
from stirwell.api import Values
from stirwell.statistics.limits import limits_of_the_data

_RIVALS_PATIENCE = 2
_SEEDS_WITH_RIVALS = 10
_WARNINGS_OF_A_MISSING_TERM = {"placement_unmeasured", "few_placements", "few_modes", "magnitude_only"}


@dataclass(frozen=True)
class Trial:
    outcome: str
    positions: int
    true_over_target: float
    covered: float
    """The share of the bands whose interval holds the truth."""
    frequencies: float
    forecast: float
    """The positions foreseen halfway, over those taken."""
    findings: list[str]
    warned: bool
    """A warning names a term that the uncertainty may lack."""
    rivals: dict[str, float]
    """The true uncertainty over the target where each would have stopped; NaN if it did not."""

    @property
    def falsely_met(self) -> bool:
        return self.outcome == "target_met" and self.true_over_target > TOLERANCE


def trial(scenario: Scenario, seed: int, with_rivals: bool = True) -> Trial:
    run = VirtualRun(scenario, seed)
    outcome = run.finish()
    positions = run.assessment.positions
    bands = run.assessment.estimates
    intervals = [band.uncertainty.interval if band.uncertainty else (0, 0) for band in bands]
    truths = run.truths(positions)
    return Trial(
        outcome,
        positions,
        max(np.divide(truths, run.goal.targets)),
        float(np.mean([low <= truth <= high for (low, high), truth in zip(intervals, truths, strict=True)])),
        min(band.independent_frequencies or 0 for band in bands),
        (run.forecasts[positions // 2] or math.inf) / positions,
        list(run.assessment.findings),
        any(notice.code in _WARNINGS_OF_A_MISSING_TERM for notice in limits_of_the_data(run.assessment)),
        {name: _rival_stop(run, rule, _RIVALS_PATIENCE * positions) for name, rule in RIVALS.items() if with_rivals},
    )


def _rival_stop(run: VirtualRun, rule: Callable[[Values], float], patience: float) -> float:
    """The true uncertainty over the target where a rival would stop. None of them knows of frequency stirring."""
    positions = max(10, math.ceil(min(run.goal.targets) ** -2))  # none can count more than there are
    while positions <= patience and run.extend(positions) and not run.goal.quantity.stirring_hz:
        sweeps = np.array(run.sweeps[:positions])
        bands = zip(run.goal.bands, run.goal.targets, strict=True)
        if all(rule(sweeps[:, band.columns]) <= target for band, target in bands):
            return run.true_over_target(positions)
        positions = math.ceil(1.05 * positions)
    return math.nan


def false_shares(trials: list[Trial]) -> tuple[float, float]:
    """The shares of the runs that met their target falsely: without a warning of the missing term, and with one."""
    silent = np.mean([t.falsely_met and not t.warned for t in trials])
    return float(silent), float(np.mean([t.falsely_met and t.warned for t in trials]))


def _rival_cell(ratios: list[float]) -> str:
    stopped = [ratio for ratio in ratios if not math.isnan(ratio)]
    return f"{np.median(stopped):.2f}" if len(stopped) > len(ratios) / 2 else "–"


def print_scenario(scenario: Scenario, trials: list[Trial]) -> None:
    print_row(
        scenario.name,
        f"{np.median([t.frequencies for t in trials]):.0f}",
        f"{np.median([t.positions for t in trials]):.0f}",
        f"{np.mean([t.outcome == 'target_met' for t in trials]):.0%}",
        *(f"{share:.0%}" for share in false_shares(trials)),
        f"{np.median([t.true_over_target for t in trials]):.2f}",
        f"{np.mean([t.covered for t in trials]):.0%}",
        f"{np.median([t.forecast for t in trials]):.2f}",
        *(_rival_cell([t.rivals[name] for t in trials if t.rivals]) for name in RIVALS),
    )


def shortfalls(scenario: Scenario, trials: list[Trial]) -> Iterator[str]:
    silent, _ = false_shares(trials)
    if silent > false_met_limit(len(trials)):
        yield f"{scenario.name}: {silent:.0%} met their target falsely, without a warning"
    median = np.median([t.true_over_target for t in trials])
    ample = np.median([t.frequencies for t in trials]) >= 100
    if scenario.has_phase and ample and scenario not in NEEDS_MORE_TERMS and median < 0.92:
        yield f"{scenario.name}: too cautious, with a median of {median:.3f}"
    if findings := [code for t in trials for code in t.findings]:
        yield f"{scenario.name}: healthy runs raised {findings}"


def main() -> None:
    seeds = seeds_from_command_line(__doc__, 100)
    failures: list[str] = []
    everything: list[Trial] = []
    print_heading("scenario", "M′", "N", "met", "false", "false, warned", "median", "covered", "forecast", *RIVALS)
    for number, scenario in enumerate(REACHABLE + NEEDS_MORE_TERMS + BEYOND_THE_ASSUMPTIONS):
        runs = [(scenario, seed + 1000 * number, seed < seeds.start + _SEEDS_WITH_RIVALS) for seed in seeds]
        trials = in_parallel(trial, runs)
        print_scenario(scenario, trials)
        if scenario not in BEYOND_THE_ASSUMPTIONS:
            failures += shortfalls(scenario, trials)
        if scenario in REACHABLE:
            everything += trials
    silent, warned = false_shares(everything)
    covered = np.mean([t.covered for t in everything])
    gave_up = sum(t.outcome == "target_unreachable" for t in everything)
    print(
        f"\n{len(everything)} runs of the first {len(REACHABLE)} scenarios: "
        f"{silent:.1%} met falsely, and {warned:.1%} more with a warning; "
        f"{covered:.1%} covered; {gave_up} gave up.\n"
    )
    if not 0.85 <= covered <= 0.97 or gave_up > 0.02 * len(everything):
        failures.append("the totals miss their limits")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
