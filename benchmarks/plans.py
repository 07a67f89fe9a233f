"""How long does the auto plan take, beside the best fixed steps and maximin? Run it with `make validate`."""

import sys
from itertools import count, product

import numpy as np

from benchmarks.scenarios import to
from benchmarks.virtual import (
    DWELL_S,
    Scenario,
    VirtualRun,
    chamber_time_s,
    in_parallel,
    print_heading,
    print_row,
    seeds_from_command_line,
)
from stirwell.acquisition.ordering import move_times_s
from stirwell.api import Floats
from stirwell.statistics.target import parse_target
from stirwell_plugins.simulator.presets import SETUPS

TARGETS = {
    "pirkl-empty": "0.3dB",
    "pirkl": "0.3dB",
    "pirkl-loaded": "0.41dB",
    "pirkl-heavy": "0.6dB",
    "gradoni": "0.6dB",
    "xue": "0.45dB",
    "cozza": "0.8dB",
    "oubaha": "0.8dB",
}
_HORIZON = 700


def scenario_of(preset: str) -> Scenario:
    setup = SETUPS[preset]
    return Scenario(preset, setup.model, (setup.start_hz, setup.stop_hz, setup.points), {"target": TARGETS[preset]})


def best_fixed_steps(scenario: Scenario) -> list[float]:
    """By hindsight: the steps with which the true uncertainty reaches the target soonest, of a few thousand."""
    rotors = scenario.model.rotors
    shares = np.linspace(0.5, 1, 14)
    shapes = [[1]] if len(rotors) == 1 else [pair for share in shares for pair in ([1, share], [share, 1])]
    if len(rotors) == 3:
        shapes = [[*shape, table] for shape in shapes for table in (0, 0.4, 0.73, 0.97)]
    sizes = np.geomspace(1.5, 40, 1000 if len(rotors) == 1 else 60)
    candidates = [size * np.array(shape) for size, shape in product(sizes, shapes)]
    return min(candidates, key=lambda steps: _true_time_s(scenario, steps)).tolist()


def _true_time_s(scenario: Scenario, steps_deg: Floats) -> float:
    """The time until the true uncertainty reaches the target with these steps."""
    model = scenario.model
    lags = np.arange(_HORIZON)
    shared = np.zeros(_HORIZON)
    per_second = np.zeros(_HORIZON)
    for rotor, step_deg in zip(model.rotors, steps_deg, strict=True):
        change = 1 - np.exp(-0.5 * (((lags * step_deg + 180) % 360 - 180) / rotor.width_deg) ** 2)
        constant, rate = rotor.phase_variance(np.mean(scenario.sweep[:2]))
        shared += constant * change
        per_second += rate * change
    correlation = (
        np.exp(-shared) * (1 / (1 + model.decay_time_s * per_second) + model.diffuse_k) / (1 + model.diffuse_k)
    )
    within = (
        np.cumsum(2 * np.cumsum(correlation**2) - 1)
        <= ((lags + 1) * 0.98 * parse_target(scenario.request["target"])) ** 2
    )
    step_s = DWELL_S + move_times_s(scenario.axes, 0 * steps_deg, steps_deg)
    return float((within.argmax() + 1) * step_s) if within.any() else np.inf


def time_to_stop_s(scenario: Scenario, seed: int, request: dict[str, object]) -> float:
    run = VirtualRun(scenario, seed, **request)
    return chamber_time_s(scenario.axes, np.array(run.angles_deg)) if run.finish() == "target_met" else np.inf


def maximin_time_s(scenario: Scenario, seed: int) -> float:
    """With the size of the design chosen by hindsight too: the smallest, in steps of 10%, that meets the target."""
    least = parse_target(scenario.request["target"]) ** -2
    for size in (round(least * 1.1**n) for n in count()):
        time_s = time_to_stop_s(scenario, seed, {"plan": "maximin", "max_positions": size})
        if time_s < np.inf or size > 3.5 * least:
            break
    return time_s


def compare(scenario: Scenario, seed: int, steps_deg: list[float]) -> tuple[float, float, float]:
    auto_s, fixed_s = (
        time_to_stop_s(scenario, seed, to(scenario.request["target"], *steps)) for steps in ([], steps_deg)
    )
    return auto_s, fixed_s, maximin_time_s(scenario, seed)


def main() -> None:
    seeds = seeds_from_command_line(__doc__, 10)
    failures = []
    print_heading("preset", "target", "auto", "best fixed steps", "maximin", "auto / fixed", "auto / maximin")
    for preset, target in TARGETS.items():
        scenario = scenario_of(preset)
        steps_deg = best_fixed_steps(scenario)
        times_s = in_parallel(compare, [(scenario, seed, steps_deg) for seed in seeds])
        auto_s, fixed_s, maximin_s = np.median(times_s, axis=0)
        print_row(
            preset,
            target,
            f"{auto_s:.0f} s",
            f"{fixed_s:.0f} s ({', '.join(f'{step:.1f}°' for step in steps_deg)})",
            "never" if maximin_s == np.inf else f"{maximin_s:.0f} s",
            f"{auto_s / fixed_s:.2f}",
            "–" if maximin_s == np.inf else f"{auto_s / maximin_s:.2f}",
        )
        if auto_s == np.inf or auto_s > 1.15 * fixed_s:
            failures.append(f"{preset}: auto takes over 1.15 times as long as the best fixed steps")
        # For one stirrer, maximin is itself the best fixed step, which no plan can halve.
        if len(scenario.axes) > 1 and auto_s > maximin_s / 2:
            failures.append(f"{preset}: auto takes over half as long as maximin")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
