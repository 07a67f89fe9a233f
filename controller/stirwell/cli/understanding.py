"""The text that `stirwell inspect` prints."""

from typing import TYPE_CHECKING

from stirwell.cli.output import columns

if TYPE_CHECKING:
    from stirwell.recorded.understanding import Understanding, Value


def describe(found: "Understanding") -> str:
    sections = [_overview(found), _parameters(found), _positions(found), _choices(found)]
    sections.append(["Left out:", *(f"  {name}" for name in found.left_out)] if found.left_out else [])
    sections.append([f"warning: {warning.message}" for warning in found.warnings])
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _overview(found: "Understanding") -> list[str]:
    from stirwell.api.units import format_hz

    counts = _counted(len(found.positions), "position")
    placements = {position.placement for position in found.positions} - {None}
    if placements:
        counts += f" in {_counted(len(placements), 'placement')}"
    sweep = f"from {format_hz(found.first_frequencies_hz[0])} to {format_hz(found.last_frequency_hz)}"
    impedances = " and ".join(f"{ohm:g} Ω" for ohm in dict.fromkeys(found.impedance_ohm))
    return [
        f"{counts}, with {_counted(found.points, 'point')} {sweep}",
        f"read as {' and '.join(found.formats) or 'a run file'}, at {impedances}",
    ]


def _parameters(found: "Understanding") -> list[str]:
    rows = [["position 1", "phase", *(f"{frequency_hz / 1e6:.9g} MHz" for frequency_hz in found.first_frequencies_hz)]]
    for parameter in found.parameters:
        name = parameter.name
        if parameter.components > 1:
            name += f", 1 of {parameter.components}"
        values = [_value(value, parameter.name) for value in parameter.first_values]
        rows.append([name, "yes" if parameter.has_phase else "no", *values])
    return columns(rows)


def _positions(found: "Understanding") -> list[str]:
    parameter = found.parameters[0].name
    table = {
        "position": [str(position.number) for position in found.positions],
        "from": [position.origin or "" for position in found.positions],
        "placement": ["" if position.placement is None else str(position.placement) for position in found.positions],
        "angles": [", ".join(f"{angle:g}°" for angle in position.angles_deg or ()) for position in found.positions],
        f"first {parameter}": [_value(position.first_value, parameter) for position in found.positions],
    }
    filled = [[heading, *cells] for heading, cells in table.items() if any(cells)]
    return columns(list(zip(*filled, strict=True)))


def _choices(found: "Understanding") -> list[str]:
    if not found.choices:
        return []
    return columns([("to change it", "what was chosen"), *((f"-o {c.option}", c.message) for c in found.choices)])


def _value(value: "Value", parameter: str) -> str:
    if value.linear is None:
        return "not a number"
    if value.db is None or parameter == "field":
        return f"{value.linear:.4g}"
    if value.phase_deg is None:
        return f"{value.db:.2f} dB"
    return f"{value.db:.2f} dB at {value.phase_deg:.1f}°"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
