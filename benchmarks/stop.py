"""Is "target met" true? Every scenario, against the simulator's truth. Run it with `make validate`."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.rivals import RIVALS
from benchmarks.scenarios import BEYOND_THE_ASSUMPTIONS, REACHABLE
from benchmarks.virtual import Scenario, VirtualRun, in_parallel, print_heading, print_row, seeds_from_command_line
from stirwell.api import Values

_RIVALS_PATIENCE = 2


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
    rivals: dict[str, float]
    """The true uncertainty over the target where each would have stopped; NaN if it did not."""


def trial(scenario: Scenario, seed: int, with_rivals: bool = True) -> Trial:
    run = VirtualRun(scenario, seed)
    outcome, positions, bands = run.finish(), run.assessment.positions, run.assessment.estimates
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
        {name: _rival_stop(run, rule, _RIVALS_PATIENCE * positions) for name, rule in RIVALS.items() if with_rivals},
    )


def _rival_stop(run: VirtualRun, rule: Callable[[Values], float], patience: float) -> float:
    """It is asked at every 5% more positions. None of the rivals knows of frequency stirring."""
    positions = max(10, math.ceil(min(run.goal.targets) ** -2))  # none can count more than there are
    while positions <= patience and run.extend(positions) and not run.goal.quantity.stirring_hz:
        sweeps = np.array(run.sweeps[:positions])
        bands = zip(run.goal.bands, run.goal.targets, strict=True)
        if all(rule(sweeps[:, band.columns]) <= target for band, target in bands):
            return run.true_over_target(positions)
        positions = math.ceil(1.05 * positions)
    return math.nan


def honest(trials: list[Trial]) -> float:
    """Of the runs that claimed their target, the share that were within 1.10 times it."""
    return float(np.mean([t.true_over_target <= 1.1 for t in trials if t.outcome == "target_met"]))


def _rival_cell(ratios: list[float]) -> str:
    stopped = [ratio for ratio in ratios if not math.isnan(ratio)]
    return f"{np.median(stopped):.2f}" if len(stopped) > len(ratios) / 2 else "–"


def tabulate(scenarios: list[Scenario], seeds: range) -> list[list[Trial]]:
    print_heading("scenario", "M′", "N", "met", "within 1.10", "median", "covered", "forecast", *RIVALS)
    rows = []
    for number, scenario in enumerate(scenarios):
        rows.append(trials := in_parallel(trial, [(scenario, seed + 1000 * number) for seed in seeds]))
        print_row(
            scenario.name,
            *(
                f"{np.median(values):.0f}"
                for values in zip(*((t.frequencies, t.positions) for t in trials), strict=True)
            ),
            f"{np.mean([t.outcome == 'target_met' for t in trials]):.0%}",
            f"{honest(trials):.0%}",
            f"{np.median([t.true_over_target for t in trials]):.2f}",
            f"{np.mean([t.covered for t in trials]):.0%}",
            f"{np.median([t.forecast for t in trials]):.2f}",
            *(_rival_cell([t.rivals[name] for t in trials]) for name in RIVALS),
        )
    return rows


def shortfalls(scenario: Scenario, trials: list[Trial]) -> Iterator[str]:
    if not honest(trials) >= 0.9:
        yield f"{scenario.name}: only {honest(trials):.0%} within 1.10"
    median = np.median([t.true_over_target for t in trials])
    if scenario.has_phase and np.median([t.frequencies for t in trials]) >= 100 and median < 0.92:
        yield f"{scenario.name}: too cautious, with a median of {median:.3f}"
    if findings := [code for t in trials for code in t.findings]:
        yield f"{scenario.name}: healthy runs raised {findings}"


def main() -> None:
    seeds = seeds_from_command_line(__doc__, 100)
    rows = tabulate(REACHABLE, seeds)
    failures = [line for scenario, trials in zip(REACHABLE, rows, strict=True) for line in shortfalls(scenario, trials)]
    everything = [t for trials in rows for t in trials]
    covered = np.mean([t.covered for t in everything])
    gave_up = sum(t.outcome == "target_unreachable" for t in everything)
    print(
        f"\n{len(everything)} runs: {honest(everything):.1%} within 1.10, {covered:.1%} covered, {gave_up} gave up.\n"
    )
    if honest(everything) < 0.95 or not 0.85 <= covered <= 0.97 or gave_up > 0.02 * len(everything):
        failures.append("the totals miss their limits")
    tabulate(BEYOND_THE_ASSUMPTIONS, seeds)
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
