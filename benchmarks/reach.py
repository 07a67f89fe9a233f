"""Does a run give up soon on a target out of reach, and never on a slow plan? Run it with `make validate`."""

import sys

import numpy as np

from benchmarks.scenarios import OUT_OF_REACH, SLOW
from benchmarks.virtual import Scenario, VirtualRun, in_parallel, print_heading, print_row, seeds_from_command_line


def trial(scenario: Scenario, seed: int) -> tuple[bool, bool, int, float]:
    """Whether it gave up or met the target, where, and its floor over the true uncertainty after 600 positions."""
    run = VirtualRun(scenario, seed)
    outcome, positions, (band,) = run.finish(), run.assessment.positions, run.assessment.estimates
    floor = np.nan
    if outcome == "target_unreachable" and band.floor:
        run.extend(600)
        floor = band.floor.value / run.truths(600)[0]
    return outcome == "target_unreachable", outcome == "target_met", positions, floor


def main() -> None:
    seeds, failures, gave_up_on_slow = seeds_from_command_line(__doc__, 50), [], []
    print_heading("out of reach", "gave up", "met", "median N", "largest N", "floor / truth")
    for scenario in OUT_OF_REACH:
        gave_up, met, positions, floors = np.transpose(in_parallel(trial, [(scenario, seed) for seed in seeds]))
        cells = (f"{np.median(positions):.0f}", f"{positions.max():.0f}", f"{np.nanmedian(floors):.2f}")
        print_row(scenario.name, f"{gave_up.mean():.0%}", f"{met.mean():.0%}", *cells)
        if met.any() or ("K = 0.3" in scenario.name and not (gave_up.all() and positions.max() <= 100)):
            failures.append(f"{scenario.name}: a run claimed the target, or did not give up within 100 positions")
    print()
    print_heading("within reach, slowly", "gave up", "met", "median N")
    for scenario in SLOW:
        gave_up, met, positions, _ = np.transpose(in_parallel(trial, [(scenario, seed) for seed in seeds]))
        print_row(scenario.name, f"{gave_up.mean():.0%}", f"{met.mean():.0%}", f"{np.median(positions):.0f}")
        gave_up_on_slow += gave_up.tolist()
    if np.mean(gave_up_on_slow) > 0.02:
        failures.append(f"{np.mean(gave_up_on_slow):.1%} of the slow runs gave up")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
