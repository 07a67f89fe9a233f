"""Does a run give up soon on a target out of reach, and never on a slow plan? Run it with `make validate`."""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.scenarios import NEAR_THE_FLOOR, OUT_OF_REACH, SLOW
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

_LONG_RUN = 1000


def trial(scenario: Scenario, seed: int) -> tuple[bool, bool, int, float]:
    """Whether it gave up or met the target, where, and its floor over the true uncertainty after 600 positions."""
    run = VirtualRun(scenario, seed)
    outcome = run.finish()
    positions = run.assessment.positions
    (band,) = run.assessment.estimates
    floor = np.nan
    if outcome == "target_unreachable" and band.floor:
        run.extend(600)
        floor = band.floor.value / run.truths(600)[0]
    return outcome == "target_unreachable", outcome == "target_met", positions, floor


def trial_near_the_floor(scenario: Scenario, seed: int) -> tuple[str, int, float, float]:
    """How the run ended and where, that over the positions at which u came near its floor, and true u over target.

    u is near its floor once the true uncertainty is within 5% of what it is after 1000 positions.
    """
    run = VirtualRun(scenario, seed, max_positions=_LONG_RUN)
    outcome = run.finish()
    positions = run.assessment.positions
    run.extend(_LONG_RUN)
    floor = run.truths(_LONG_RUN)[0]
    counts = np.unique(np.geomspace(10, _LONG_RUN, 80).round().astype(int)).tolist()
    near = next(count for count in counts if run.truths(count)[0] <= 1.05 * floor)
    return outcome, positions, positions / near, run.true_over_target(positions)


def out_of_reach(seeds: range) -> Iterator[str]:
    """Print the table, and yield each goal that is missed. So do the next two functions."""
    print_heading("out of reach", "gave up", "met", "median N", "largest N", "floor / truth")
    for scenario in OUT_OF_REACH:
        gave_up, met, positions, floors = np.transpose(in_parallel(trial, [(scenario, seed) for seed in seeds]))
        cells = (f"{np.median(positions):.0f}", f"{positions.max():.0f}", f"{np.nanmedian(floors):.2f}")
        print_row(scenario.name, f"{gave_up.mean():.0%}", f"{met.mean():.0%}", *cells)
        if met.any() or ("K = 0.3" in scenario.name and not (gave_up.all() and positions.max() <= 100)):
            yield f"{scenario.name}: a run claimed the target, or did not give up within 100 positions"


def near_the_floor(seeds: range) -> Iterator[str]:
    print_heading("floor near the target", "gave up", "met", "falsely", "median N", "N / N₅, median", "largest")
    for scenario in NEAR_THE_FLOOR:
        trials = in_parallel(trial_near_the_floor, [(scenario, seed) for seed in seeds])
        outcomes, positions, lateness, true_over_target = map(np.array, zip(*trials, strict=True))
        met = outcomes == "target_met"
        false = np.mean(met & (true_over_target > TOLERANCE))
        shares = (f"{share:.0%}" for share in (np.mean(outcomes == "target_unreachable"), met.mean(), false))
        cells = (f"{np.median(positions):.0f}", f"{np.median(lateness):.2f}", f"{lateness.max():.2f}")
        print_row(scenario.name, *shares, *cells)
        if lateness.max() > 2:
            yield f"{scenario.name}: {np.sum(lateness > 2)} of {len(seeds)} runs went on for over twice N₅"
        if false > false_met_limit(len(seeds)):
            yield f"{scenario.name}: {false:.0%} of the runs met their target falsely"


def within_reach(seeds: range) -> Iterator[str]:
    print_heading("within reach, slowly", "gave up", "met", "median N")
    all_gave_up = []
    for scenario in SLOW:
        gave_up, met, positions, _ = np.transpose(in_parallel(trial, [(scenario, seed) for seed in seeds]))
        print_row(scenario.name, f"{gave_up.mean():.0%}", f"{met.mean():.0%}", f"{np.median(positions):.0f}")
        all_gave_up += gave_up.tolist()
    if np.mean(all_gave_up) > 0.02:
        yield f"{np.mean(all_gave_up):.1%} of the slow runs gave up"


def main() -> None:
    seeds = seeds_from_command_line(__doc__, 50)
    failures: list[str] = []
    for table in (out_of_reach, near_the_floor, within_reach):
        failures += table(seeds)
        print()
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
