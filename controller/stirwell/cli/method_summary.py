"""What the analysis methods found, for reading. Curves and details are left to --json."""

import statistics
from collections.abc import Iterator
from typing import Any

from stirwell.api.units import format_hz
from stirwell.cli.output import columns
from stirwell_protocol import Result

_MOST_LISTED = 6
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def method_lines(result: Result) -> Iterator[str]:
    outputs = {name: output for name, output in result.methods.items() if isinstance(output, dict)}
    counts = [
        (about["label"], *(_quantity(value, "") for value in output[key]))
        for output in outputs.values()
        for key, about in output.get("about", {}).items()
        if about["role"] == "count"
        and isinstance(output[key], list)
        and len(output[key]) == len(result.bands)
        and any(output[key])
    ]
    if counts:
        heading = ("independent samples", *(f"from {format_hz(band.start_hz)}" for band in result.bands))
        ours = ("N_eff, which sets the uncertainty", *(_quantity(band.n_eff, "") for band in result.bands))
        yield from (*columns([heading, ours, *counts]), "")
    rows = [(name, *row) for name, output in outputs.items() for row in _headlines(output)]
    if rows:
        yield from (*columns(rows), "")
    for name, output in outputs.items():
        yield from (f"note from {name}: {note}" for note in output.get("notes") or ())
    for reason in dict.fromkeys(result.skipped.values()):
        if not any(reason in warning.message for warning in result.warnings):
            yield f"skipped {', '.join(name for name, why in result.skipped.items() if why == reason)}: {reason}"


def _headlines(output: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in output.items():
        about = output.get("about", {}).get(key)
        if about is None and isinstance(value, int | float):
            yield key, _quantity(value, "")
        elif about and about["role"] == "headline":
            values = value if isinstance(value, list) else [value]
            if numbers := [value for value in values if isinstance(value, int | float)]:
                yield about["label"], _several(values, numbers, about["unit"])


def _several(values: list[Any], numbers: list[float], unit: str) -> str:
    if len(values) <= _MOST_LISTED:
        return ", ".join(_quantity(value, unit) for value in values)
    median, low, high = (_quantity(pick(numbers), unit) for pick in (statistics.median, min, max))
    return f"median {median}, from {low} to {high}"


def _quantity(value: Any, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return "-"
    if unit == "Hz":
        return format_hz(float(f"{value:.3g}"))
    if unit == "s":
        unit = next((name for name, scale in _SECONDS.items() if abs(value) >= scale), "ns")
        value /= _SECONDS[unit]
    return (
        f"{value:.0f} {unit}".strip() if 1000 <= abs(value) < 1e9 else f"{value:.3g} {unit}".strip().replace(" °", "°")
    )
