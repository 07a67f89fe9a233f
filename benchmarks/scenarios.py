"""The chambers and requests on which the stop rule is tried."""

from typing import Any

from benchmarks.virtual import Scenario
from stirwell_plugins.simulator.chamber import ChamberModel, Rotor
from stirwell_plugins.simulator.modes import ModalModel

TWO = (Rotor("vertical", 16, 6e7), Rotor("horizontal", 14, 8e7))
ONE = TWO[1:]
WITH_TABLE = (*TWO, Rotor("turntable", 40))
WITH_MARKED_TABLE = (*TWO, Rotor("turntable", 15))
"""Its placements are independent after about 30°."""
USUAL = (2e9, 2.4e9, 601)
HUNDRED = (2e9, 2.1e9, 301)
"""About 100 independent frequencies at the usual decay time."""
GIGAHERTZ = (2e9, 3e9, 601)


def room(decay_ns: float = 480, rotors: tuple[Rotor, ...] = TWO, **more: Any) -> ChamberModel:
    return ChamberModel(45, decay_ns * 1e-9, rotors, **more)


def to(target: str, *steps_deg: float, **more: Any) -> dict[str, Any]:
    plan = {"plan": "linear", "options": {"linear": {"steps": list(steps_deg)}}} if steps_deg else {}
    return {"target": target, **plan, **more}


def modes(volume_m3: float, rotors: tuple[Rotor, ...] = TWO) -> ModalModel:
    return ModalModel(volume_m3, 300e-9, rotors, 6e6)


TABLE_PLAN = {"plan": "turntable", "options": {"turntable": {"stirrer_positions": 25, "table_positions": 9}}}
STIRRED = to("0.3dB", frequency_stirring="6MHz")

REACHABLE = [
    Scenario("empty, τ = 1.6 µs", room(1600), (2e9, 2.1e9, 601), to("0.4dB")),
    Scenario("τ = 480 ns", room(), USUAL, to("0.4dB")),
    Scenario("loaded, τ = 160 ns", room(160), GIGAHERTZ, to("0.5dB")),
    Scenario("heavily loaded, τ = 80 ns", room(80), GIGAHERTZ, to("0.7dB")),
    Scenario("oversampled, 1° steps", room(), USUAL, to("0.7dB", 1, 0.9)),
    Scenario("one stirrer", room(1600, ONE), (2e9, 2.1e9, 601), to("0.5dB")),
    Scenario("diffuse K = 0.05", room(diffuse_k=0.05), USUAL, to("0.5dB")),
    Scenario("diffuse K = 0.3", room(diffuse_k=0.3), USUAL, to("1.2dB", 7, 13)),
    Scenario("direct ray K = 0.1, oversampled", room(direct_k=0.1), USUAL, to("0.7dB", 2, 1.7)),
    Scenario("direct ray K = 0.3", room(direct_k=0.3), USUAL, to("1.2dB")),
    Scenario("four early rays, K = 0.1", room(direct_k=0.1, rays=4), USUAL, to("0.6dB")),
    Scenario("turntable, K = 0.3", room(480, WITH_TABLE, diffuse_k=0.3), USUAL, to("0.6dB")),
    Scenario("turntable plan 25 × 9, K = 0.2", room(480, WITH_TABLE, diffuse_k=0.2), USUAL, to("0.55dB", **TABLE_PLAN)),
    Scenario("10 dB slope, ±2 dB ripple", room(slope_db=10, ripple_db=2, diffuse_k=0.03), USUAL, to("0.5dB")),
    Scenario("0.8–6 GHz, five bands", room(300, diffuse_k=0.01), (0.8e9, 6e9, 2601), to("0.7dB")),
    Scenario("coarse frequency step", room(1600), (2e9, 2.4e9, 201), to("0.5dB")),
    Scenario("noise, SNR 20 dB", room(snr_db=20), USUAL, to("0.5dB")),
    Scenario("stirred power, K = 0.3", room(diffuse_k=0.3), USUAL, to("0.5dB", 3, 2.6, measurand="stirred")),
    Scenario("stirred over 6 MHz", room(diffuse_k=0.1), USUAL, STIRRED),
    Scenario("modes, 20 m³", modes(20), (2e9, 2.25e9, 401), to("0.7dB")),
    Scenario("modes, 10 m³, one stirrer", modes(10, ONE), (2e9, 2.25e9, 401), to("1dB", 2)),
    Scenario("narrow band, M′ ≈ 50", room(diffuse_k=0.02), (2e9, 2.05e9, 201), to("0.6dB")),
    Scenario("narrow band, M′ ≈ 16", room(160), (2e9, 2.05e9, 201), to("0.8dB")),
    Scenario("one frequency, K ≤ 0.05 given", room(diffuse_k=0.03), (2e9, 2e9, 1), to("0.7dB", 3, 2.6, k_bound=0.05)),
    Scenario("magnitude only", room(diffuse_k=0.03), USUAL, to("0.6dB", 3, 2.6), has_phase=False),
    Scenario("magnitude only, M′ ≈ 30", room(300), (2e9, 2.05e9, 201), to("0.9dB", 2, 1.7), has_phase=False),
]

# In these, the terms for stirring and unstirred power alone would claim too much.
NEEDS_MORE_TERMS = [
    Scenario("modes, 2 m³: not Gaussian", modes(2), (2e9, 2.25e9, 401), to("0.8dB")),
    Scenario("modes, 0.7 m³: few modes", modes(0.7), (2e9, 2.25e9, 401), to("1.1dB")),
    Scenario("placements differ by 10%", room(480, WITH_MARKED_TABLE, placement_spread=0.1), USUAL, STIRRED),
    Scenario("magnitude only, ray K = 0.1", room(direct_k=0.1), USUAL, to("0.7dB", 7, 6.1), has_phase=False),
]

# A known failure. It is shown beside the others, and held to no limit.
BEYOND_THE_ASSUMPTIONS = [
    Scenario("correlated placements, 10%", room(480, WITH_TABLE, placement_spread=0.1), USUAL, STIRRED),
]

NEAR_THE_FLOOR = [
    Scenario("diffuse K = 0.25", room(diffuse_k=0.25), HUNDRED, to("0.82dB")),
    Scenario("diffuse K = 0.5", room(diffuse_k=0.5), HUNDRED, to("1.27dB")),
    Scenario("direct ray K = 0.3", room(direct_k=0.3), HUNDRED, to("0.92dB")),
    Scenario("K = 0.3, M′ ≈ 30", room(300, diffuse_k=0.3), (2e9, 2.05e9, 201), to("1dB")),
    Scenario("K = 0.3, magnitude only", room(diffuse_k=0.3), HUNDRED, to("0.95dB", 7, 13), has_phase=False),
    Scenario("one stirrer, no positions left", room(480, ONE), HUNDRED, to("0.53dB")),
]

OUT_OF_REACH = [
    Scenario("diffuse K = 0.3", room(diffuse_k=0.3), USUAL, to("0.35dB")),
    Scenario("diffuse K = 0.3, τ = 1.6 µs", room(1600, diffuse_k=0.3), (2e9, 2.1e9, 601), to("0.35dB")),
    Scenario("diffuse K = 0.3, τ = 80 ns", room(80, diffuse_k=0.3), GIGAHERTZ, to("0.35dB", 7, 13)),
    Scenario("direct ray K = 0.3", room(direct_k=0.3), USUAL, to("0.35dB")),
    Scenario("direct ray K = 0.3, turntable", room(480, WITH_TABLE, direct_k=0.3), USUAL, to("0.35dB")),
    Scenario("K = 0.3, angles unknown", room(diffuse_k=0.3), USUAL, to("0.35dB", 7, 13), has_angles=False),
    Scenario("K = 0.3, magnitude only", room(diffuse_k=0.3), USUAL, to("0.35dB", 7, 13), has_phase=False),
    Scenario("one stirrer, no positions left", room(480, ONE), USUAL, to("0.35dB")),
]

SLOW = [
    Scenario("0.3° steps", room(), USUAL, to("0.7dB", 0.3, 0.26)),
    Scenario("0.3° steps, angles unknown", room(), USUAL, to("0.7dB", 0.3, 0.26), has_angles=False),
    Scenario("steps of 7° and 7.2°", room(160), GIGAHERTZ, to("0.5dB", 7, 7.2)),
    Scenario("K = 0.3, turntable at 1°", room(480, WITH_TABLE, diffuse_k=0.3), USUAL, to("0.5dB", 7, 13, 1)),
    Scenario(
        "the same, angles unknown", room(480, WITH_TABLE, diffuse_k=0.3), USUAL, to("0.5dB", 7, 13, 1), has_angles=False
    ),
    Scenario(
        "K = 0.3, turntable plan 50 × 9", room(480, WITH_TABLE, diffuse_k=0.3), USUAL, to("0.5dB", plan="turntable")
    ),
    Scenario("floor at 0.85 of the target", room(diffuse_k=0.1), USUAL, to("0.53dB")),
]
