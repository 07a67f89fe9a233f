"""Is the uncertainty true in a cavity that was solved from Maxwell's equations? Run it with `make validate`.

Take two measurements that share no antenna place and no stirrer position. Their root-mean-square difference, divided
by √2, is the real uncertainty of one.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.recordings import assess, empty_assessment
from benchmarks.solved_cavity import ANTENNAS, Box, Cavity
from benchmarks.virtual import FIRST_SEED, TOLERANCE, false_met_limit, in_parallel, print_heading, print_row
from stirwell.api import Floats, Values
from stirwell.statistics.limits import limits_of_the_data
from stirwell.statistics.pairs import moving_mean
from stirwell.statistics.sums import squared

BOXES = [
    Box("few modes", (1.55, 1.23, 1.07), (0.8e9, 1.1e9, 601), 300e-9, 20),
    Box("usual", (1.55, 1.23, 1.07), (1.4e9, 1.9e9, 501), 150e-9, 36),
    Box("many modes", (1.93, 1.57, 1.33), (2.0e9, 2.4e9, 401), 200e-9, 55),
]
CACHE = Path("build/cavities")
POSITIONS = 80
"""Of one measurement. Twice as many are solved."""

_FIRST_CAVITY = FIRST_SEED + 1  # the interval was tuned on the cavities before this one
_WINDOW = 41
_PAIRS_FOR_THE_TRUTH = 300
_GOLDEN_STEPS_DEG = 271.756, 205.1425


def solved(box: Box, seed: int) -> Values:
    """Positions × antenna pairs × frequencies. Solving takes minutes, so it is kept under `CACHE`."""
    path = CACHE / f"{box.name.replace(' ', '-')}-{seed}.npy"
    if not path.exists():
        cavity = Cavity(box, seed)
        plan = np.outer(np.arange(2 * POSITIONS), _GOLDEN_STEPS_DEG) % 360
        sweeps = np.array([cavity.sweep(angles_deg).T for angles_deg in plan], np.complex64)
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path.with_suffix(".part.npy"), sweeps)
        path.with_suffix(".part.npy").replace(path)
    return np.load(path, mmap_mode="r")


@dataclass(frozen=True)
class Case:
    box: Box
    seed: int
    placements: int
    measurand: str
    window: int

    @property
    def placement(self) -> Values:
        """Of each position."""
        return np.repeat(np.arange(self.placements), POSITIONS // self.placements)

    @property
    def request(self) -> dict[str, object]:
        step_hz = self.box.frequency_hz[1] - self.box.frequency_hz[0]
        return {"bands": 1, "measurand": self.measurand, "frequency_stirring": f"{(self.window - 1) * step_hz} Hz"}

    def pairs_of_measurements(self, count: int) -> Iterator[tuple[Values, Values]]:
        """Draw pairs of N × M sweeps, with nothing in common.

        Every other pair repeats its stirrer positions at each placement, as many labs do.
        """
        sweeps = solved(self.box, self.seed)
        random = np.random.default_rng([self.seed, self.placements])
        pair_index = np.zeros((ANTENNAS, ANTENNAS), int)
        pair_index[np.triu_indices(ANTENNAS, 1)] = np.arange(sweeps.shape[1])
        pair_index += pair_index.T
        for number in range(count):
            places = random.permutation(ANTENNAS)[: 4 * self.placements].reshape(2, self.placements, 2)
            pairs = pair_index[places[..., 0], places[..., 1]][:, self.placement]
            steps = np.arange(len(self.placement))
            if number % 2:
                steps %= POSITIONS // self.placements
            rows = (random.integers(2 * POSITIONS) + steps + [[0], [POSITIONS]]) % (2 * POSITIONS)
            first, second = sweeps[rows, pairs].astype(complex)
            yield first, second

    def power(self, sweeps: Values) -> Floats:
        power = sweeps.var(axis=0, ddof=1) if self.measurand == "stirred" else squared(sweeps).mean(axis=0)
        return moving_mean(power, self.window)

    def real_uncertainty(self, positions: int = POSITIONS, pairs: int = _PAIRS_FOR_THE_TRUTH) -> float:
        """After the first `positions` of a measurement."""
        drawn = self.pairs_of_measurements(pairs)
        powers = np.array([[self.power(sweeps[:positions]) for sweeps in pair] for pair in drawn])
        return float(np.sqrt(np.mean((powers[:, 0] - powers[:, 1]) ** 2 / powers.mean(axis=(0, 1)) ** 2) / 2))


def ratios_and_coverage(case: Case, trials: int) -> tuple[float, float]:
    """The real uncertainty over the root mean square of the reported ones, and how often the interval holds it."""
    real = case.real_uncertainty()
    reported = []
    for sweeps, _ in case.pairs_of_measurements(trials):
        assessment = assess(case.box.frequency_hz, sweeps, case.placement, **case.request)
        reported.append(assessment.estimates[0].uncertainty)
    ratio = real / np.sqrt(np.mean([each.value**2 for each in reported]))
    return float(ratio), float(np.mean([each.interval[0] <= real <= each.interval[1] for each in reported]))


def stops(case: Case, trials: int) -> list[str]:
    """Replay measurements to a target that they really reach after some 60% of their positions, and class each end."""
    target = case.real_uncertainty(round(0.6 * POSITIONS), pairs=60)
    real: dict[int, float] = {}
    ends = []
    for sweeps, _ in case.pairs_of_measurements(trials):
        assessment = empty_assessment(case.box.frequency_hz, True, case.placement, target=f"{target:%}", **case.request)
        for values, placement in zip(sweeps, case.placement.tolist(), strict=True):
            assessment.add(values, None, placement)
            if assessment.outcome():
                break
        if assessment.outcome() != "target_met":
            ends.append("not met")
            continue
        if assessment.positions not in real:
            real[assessment.positions] = case.real_uncertainty(assessment.positions, pairs=60)
        if real[assessment.positions] <= TOLERANCE * target:
            ends.append("true")
        elif "placement_unmeasured" in [notice.code for notice in limits_of_the_data(assessment)]:
            ends.append("warned")
        else:
            ends.append("false")
    return ends


def tabulate_uncertainty(boxes: list[Box], seeds: range, trials: int) -> Iterator[str]:
    """Print the table, and yield each goal that is missed."""
    columns = list(product(("total", "stirred"), (1, _WINDOW)))
    print_heading("cavity", "overlap", "placements", *(f"{name}, {window} pt" for name, window in columns))
    for box, placements in product(boxes, (1, 3, 4)):
        cells = []
        for measurand, window in columns:
            cases = [(Case(box, seed, placements, measurand, window), trials) for seed in seeds]
            ratio, covered = np.mean(in_parallel(ratios_and_coverage, cases), axis=0)
            cells.append(f"{ratio:.2f} ({covered:.0%})")
            least_covered = 0.85 - 2 * np.sqrt(0.85 * 0.15 / (trials * len(seeds)))
            if placements >= 3 and not (0.85 <= ratio <= 1.10 and covered >= least_covered):
                yield f"{box.name}, {placements} placements, {measurand}, {window} points: {cells[-1]}"
        print_row(box.name, f"{box.overlap:.2g}", placements, *cells)


def tabulate_stops(boxes: list[Box], seeds: range, trials: int) -> Iterator[str]:
    """Print the table, and yield each goal that is missed."""
    kinds = ("not met", "true", "warned", "false")
    print_heading("cavity", "placements", "runs", "not met", "truly met", "false, with the warning", "false, without")
    for box, placements in product(boxes, (1, 4)):
        settings = product(seeds, ("total", "stirred"), (1, _WINDOW))
        cases = [(Case(box, seed, placements, measurand, window), trials) for seed, measurand, window in settings]
        ends = [end for some in in_parallel(stops, cases) for end in some]
        print_row(box.name, placements, len(ends), *(f"{ends.count(kind) / len(ends):.0%}" for kind in kinds))
        if ends.count("false") / len(ends) > false_met_limit(len(ends)):
            yield f"{box.name}, {placements} placements: {ends.count('false')} false stops without a warning"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="measurements drawn for each figure")
    parser.add_argument("--first-seed", type=int, default=_FIRST_CAVITY)
    parser.add_argument("--cavities", type=int, default=1, help="draws of each box")
    parser.add_argument("--boxes", type=int, default=len(BOXES), help="how many of the boxes, the quickest first")
    options = parser.parse_args()
    boxes = BOXES[: options.boxes]
    seeds = range(options.first_seed, options.first_seed + options.cavities)
    for box, seed in product(boxes, seeds):
        solved(box, seed)
    failures = list(tabulate_uncertainty(boxes, seeds, options.seeds))
    print()
    failures += tabulate_stops(boxes, seeds, max(1, options.seeds // 4))
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
