"""A run without devices: the real plans, statistics, guards and stop rule, fed straight from a chamber model."""

import argparse
import functools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import starmap
from multiprocessing import Pool
from typing import Any

import numpy as np

from stirwell.acquisition.ordering import move_times_s
from stirwell.acquisition.route import placement_sectors_deg, planned_positions
from stirwell.api import Axis, Feedback, Floats, RunSetup, Sweep, Values
from stirwell.registry import installed_plugins
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.exploration import spans_of
from stirwell.statistics.goal import Goal
from stirwell_plugins.simulator.chamber import Chamber, ChamberModel
from stirwell_plugins.simulator.modes import ModalChamber, ModalModel
from stirwell_protocol import Request

DWELL_S = 0.3
"""To settle and sweep. The axes have the default 30°/s and 60°/s²."""

FIRST_SEED = 100_000
"""The method was tuned on seeds below this one."""

TOLERANCE = 1.10
"""A run's "met" is false if its true uncertainty is more than this times the target."""

registry = functools.cache(installed_plugins)


@dataclass(frozen=True)
class Scenario:
    """A chamber model, its sweep as start, stop and points, and what is asked of it."""

    name: str
    model: ChamberModel | ModalModel
    sweep: tuple[float, float, int]
    request: dict[str, Any] = field(default_factory=dict)
    has_phase: bool = True
    has_angles: bool = True

    @property
    def axes(self) -> tuple[Axis, ...]:
        roles = ("turntable" if rotor.rate_per_s is None else "stirrer" for rotor in self.model.rotors)
        return tuple(Axis.parse({"name": str(n), "role": role, "endless": True}, "") for n, role in enumerate(roles))

    def chamber(self, seed: int) -> Chamber | ModalChamber:
        frequency_hz = np.linspace(*self.sweep)
        if isinstance(self.model, ModalModel):
            return ModalChamber(self.model, frequency_hz, seed)
        return Chamber(self.model, frequency_hz, seed)


class VirtualRun:
    """One run of a scenario, which also knows its true uncertainty."""

    def __init__(self, scenario: Scenario, seed: int, **request: Any) -> None:
        self.scenario = scenario
        self.chamber = scenario.chamber(seed)
        self.angles_deg: list[Sequence[float]] = []
        self.sweeps: list[Values] = []
        self.forecasts: list[int | None] = []
        self.request = Request(**{"max_positions": 600, **scenario.request, **request})
        frequency_hz = self.chamber.frequency_hz
        axes = scenario.axes
        goal = Goal.of(self.request, frequency_hz, "s21", scenario.has_phase)
        self.goal = goal
        setup = RunSetup(frequency_hz, goal.bands, "s21", axes)
        self._feedback = Feedback(setup, goal.targets, goal.quantity.stirred_only, DWELL_S)
        plan = functools.partial(planned_positions, self.request, axes, registry())
        spans_deg = spans_of(np.array(list(plan()))) if scenario.has_angles else None
        self.assessment = Assessment(goal, frequency_hz, spans_deg, placement_sectors_deg(axes))
        if scenario.has_phase:
            self.assessment.add_repeats(np.array([self.chamber.trace("s21", [0] * len(axes)) for _ in range(3)]))
        self._steps = self._take(plan(self._feedback))

    def _take(self, positions: Iterable[Sequence[float]]) -> Iterator[Values]:
        last = None
        for angles_deg in positions:
            trace = self.chamber.trace("s21", angles_deg)
            self.angles_deg.append(angles_deg)
            self.sweeps.append(trace if self.scenario.has_phase else abs(trace) ** 2)
            self._feedback.sweep = last  # a live run, too, plans each move before it has read the newest sweep
            last = Sweep(len(self.sweeps), "", tuple(angles_deg), {"s21": trace})
            self._feedback.targets = self.assessment.unstirred_targets()
            self._feedback.placement_shares = self.assessment.placement_shares()
            yield self.sweeps[-1]

    def finish(self) -> str:
        """Run to the outcome. A step in the level is a fault at once, as in a file: there is no going back to look."""
        for values in self._steps:
            self.assessment.add(values, self.angles_deg[-1] if self.scenario.has_angles else None)
            self.forecasts.append(self.assessment.positions_needed())
            if change := self.assessment.level_change():
                self.assessment.note(change[1])
            if outcome := self.assessment.outcome():
                return outcome
        return "plan_exhausted"

    def extend(self, positions: int) -> bool:
        """Follow the plan on to this many positions, unassessed. False if it ends first."""
        while len(self.sweeps) < positions:
            if next(self._steps, None) is None:
                return False
        return True

    def truths(self, positions: int) -> list[float]:
        """The true uncertainty of each band after this many positions."""
        angles_deg = np.array(self.angles_deg[:positions])
        if isinstance(self.chamber, ModalChamber):
            return [self.chamber.true_uncertainty(angles_deg)] * len(self.goal.bands)
        stirred_only = self.goal.quantity.stirred_only
        bands = self.assessment.estimator.bands
        return [self.chamber.true_uncertainty(angles_deg, b.band.columns, stirred_only, b.sums.window) for b in bands]

    def true_over_target(self, positions: int) -> float:
        return max(np.divide(self.truths(positions), self.goal.targets))


def chamber_time_s(axes: Sequence[Axis], angles_deg: Floats) -> float:
    return float(move_times_s(axes, angles_deg[:-1], angles_deg[1:]).sum() + DWELL_S * len(angles_deg))


def false_met_limit(runs: int) -> float:
    """The goal of 5%, and two standard errors of a share that is counted in this many runs."""
    return 0.05 + 2 * math.sqrt(0.05 * 0.95 / runs)


def in_parallel(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Call the function with each tuple of arguments, on all cores or on as many as PROCESSES says."""
    processes = int(os.environ.get("PROCESSES", 0)) or None
    if processes == 1:
        return list(starmap(function, arguments))
    with Pool(processes) as pool:
        return pool.starmap(function, arguments, chunksize=1)


def seeds_from_command_line(description: str | None, default: int) -> range:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=default)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    return range(options.first_seed, options.first_seed + options.seeds)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells: str) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))
