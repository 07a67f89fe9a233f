"""Chambers after those of the papers. Sizes, decay times and sweeps are theirs; the stirrers' strengths are ours."""

from dataclasses import dataclass

from stirwell_plugins.simulator.chamber import ChamberModel, Rotor


@dataclass(frozen=True)
class Setup:
    summary: str
    model: ChamberModel
    start_hz: float
    stop_hz: float
    points: int


_TWO_STIRRERS = (Rotor("vertical", 16, 6e7), Rotor("horizontal", 14, 8e7))


def _pirkl(loading: str, decay_time_s: float, stop_hz: float) -> Setup:
    model = ChamberModel(3.60 * 4.27 * 2.90, decay_time_s, _TWO_STIRRERS, diffuse_k=0.005)
    return Setup(f"Pirkl et al.: 45 m³, two stirrers, {loading}", model, 2e9, stop_hz, 1001)


SETUPS = {
    "pirkl": _pirkl("one absorber", 480e-9, 2.4e9),
    "pirkl-empty": _pirkl("no absorber", 1.6e-6, 2.4e9),
    "pirkl-loaded": _pirkl("three absorbers", 160e-9, 3e9),
    "pirkl-heavy": _pirkl("five absorbers", 80e-9, 3e9),
    "cozza": Setup(
        "Cozza: 51 m³, one stirrer",
        ChamberModel(6.2 * 2.5 * 3.3, 1e-6, (Rotor("stirrer", 10, 2e7),)),
        *(1.1e9, 1.3e9, 1001),
    ),
    "gradoni": Setup(
        "Gradoni et al.: 60 m³, two stirrers, low frequencies",
        ChamberModel(6 * 4 * 2.5, 520e-9, _TWO_STIRRERS, diffuse_k=0.02),
        *(300e6, 450e6, 801),
    ),
    "oubaha": Setup(
        "Oubaha et al.: 0.44 m³, one stirrer",
        ChamberModel(0.44, 276e-9, (Rotor("stirrer", 12, 8e7),), diffuse_k=0.01),
        *(2.2e9, 2.4e9, 401),
    ),
    "xue": Setup(
        "Xue et al.: 2 m³, two stirrers and a turntable",
        ChamberModel(1.5 * 1.44 * 0.92, 102e-9, (*_TWO_STIRRERS, Rotor("turntable", 40)), diffuse_k=0.1),
        *(2e9, 3e9, 1001),
    ),
}
