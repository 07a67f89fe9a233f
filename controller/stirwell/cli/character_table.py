"""What the procedure `characterise` has found, for reading in a terminal."""

from typing import Any

from stirwell.api.units import format_hz
from stirwell.cli.output import columns


def character_lines(bands: list[dict[str, Any]], step_deg: float) -> list[str]:
    """One column for each band, and what would fill the gaps."""

    def shown(value: float | None, form: str, missing: str = "-") -> str:
        return missing if value is None else form.format(value)

    def cells(band: dict[str, Any]) -> dict[str, str]:
        angles = band["coherence_angle_deg"]
        step_hz = band["frequency_step_hz"]
        about = "" if band["decay_time_fitted"] else "about "
        return {
            "": f"{format_hz(band['start_hz'])} – {format_hz(band['stop_hz'])}",
            **{f"coherence angle, {name}": shown(angles[name], "{:.1f}°", "unresolved") for name in angles},
            **{f"one turn of {name}": shown(u, "{:.2f} dB") for name, u in band["one_turn_db"].items()},
            "decay time": shown(band["decay_time_s"] and 1e9 * band["decay_time_s"], about + "{:.0f} ns"),
            "frequency step, at most": format_hz(float(f"{step_hz:.2g}")) if step_hz else "finer than now",
            "overall K-factor": shown(band["k_factor"], "{:.3f}"),
            "difference between placements": shown(band["placement_spread"], "{:.1%}", "not measured"),
            "reached by all axes": shown(band["reached_db"], "{:.2f} dB"),
            "best within reach": shown(band["best_uncertainty_db"], "{:.2f} dB"),
        }

    table = [cells(band) for band in bands]
    lines = columns([[heading, *(column[heading] for column in table)] for heading in table[0]])
    if any(None in band["coherence_angle_deg"].values() for band in bands):
        lines.append(
            f"An unresolved angle lies below {2 * step_deg:g}°, or beyond the axis's turn. Try a finer --step."
        )
    if all(band["placement_spread"] is None for band in bands):
        lines.append("To measure the difference between placements, add --placements 6.")
    else:
        lines.append("Later runs of this chamber include the difference between placements in their uncertainty.")
    return [*lines, "The best within reach is extrapolated. Ask for a target well above it."]
