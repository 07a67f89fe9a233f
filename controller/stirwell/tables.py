"""A result as words and rows of text, for the terminal and the report alike."""

import statistics
from collections.abc import Iterator
from typing import Any

from stirwell.api.units import format_hz
from stirwell.statistics.target import uncertainty_db
from stirwell_protocol import BandFigures, Result

Rows = list[list[str]]

HEADLINES = {
    "target_met": "Target met",
    "target_unreachable": "Target NOT met: it is out of reach",
    "plan_exhausted": "Target NOT met: the positions ran out",
    "limit_reached": "Target NOT met: the limit was reached",
    "aborted": "Target NOT met: the run was aborted",
    "fault": "Target NOT met: a fault ended the run",
    None: "Analysis",
}

_NONE = "-"
_MOST_LISTED = 6
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def decibels(uncertainty: float) -> str:
    return f"{uncertainty_db(uncertainty):.3f} dB"


def band_name(band: BandFigures) -> str:
    return f"{format_hz(band.start_hz)} – {format_hz(band.stop_hz)}"


def scope(result: Result) -> str:
    """What was averaged, and to which target."""
    stirring = f" stirred over {format_hz(result.frequency_stirring_hz)}" if result.frequency_stirring_hz else ""
    positions = f"{result.positions} position{'s' * (result.positions != 1)}"
    text = f"{positions} × {result.points} points; {result.parameter}, {result.measurand}{stirring}"
    if (target := result.target) and target.coverage:
        expanded = decibels(target.coverage * target.uncertainty)
        return f"{text}; target {expanded} at k = {target.coverage:.3g}, so {decibels(target.uncertainty)} standard"
    return f"{text}; target {decibels(target.uncertainty)}" if target else text


def band_table(result: Result) -> Rows:
    """Without the columns that no band can fill."""
    rows = [_band_cells(band, several=len(result.bands) > 1) for band in result.bands]
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    return [headings, *([row[heading] or _NONE for heading in headings] for row in rows)]


def outputs(result: Result) -> dict[str, dict[str, Any]]:
    return {name: output for name, output in result.methods.items() if isinstance(output, dict)}


def counts(result: Result) -> list[tuple[str, str, list[float | None]]]:
    """Each method's counts of independent samples: its name, the count's label, and a value for each band."""
    return [
        (name, about["label"], output[key])
        for name, output in outputs(result).items()
        for key, about in output.get("about", {}).items()
        if about["role"] == "count"
        and isinstance(output[key], list)
        and len(output[key]) == len(result.bands)
        and any(output[key])
    ]


def headlines(output: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in output.items():
        about = output.get("about", {}).get(key)
        if about is None and isinstance(value, int | float):
            yield key, quantity(value)
        elif about and about["role"] == "headline":
            values = value if isinstance(value, list) else [value]
            if numbers := [value for value in values if isinstance(value, int | float)]:
                yield about["label"], _several(values, numbers, about["unit"])


def skipped(result: Result) -> dict[str, str]:
    """For each reason that no warning gives already, the methods that it kept out."""
    return {
        reason: ", ".join(name for name, why in result.skipped.items() if why == reason)
        for reason in result.skipped.values()
        if not any(reason in warning.message for warning in result.warnings)
    }


def quantity(value: Any, unit: str = "") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return _NONE
    if unit == "Hz":
        return format_hz(float(f"{value:.3g}"))
    if unit == "s":
        unit = next((name for name, scale in _SECONDS.items() if abs(value) >= scale), "ns")
        value /= _SECONDS[unit]
    number = f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return f"{number} {unit}".strip().replace(" °", "°")


def _several(values: list[Any], numbers: list[float], unit: str) -> str:
    if len(values) <= _MOST_LISTED:
        return ", ".join(quantity(value, unit) for value in values)
    median, low, high = (quantity(pick(numbers), unit) for pick in (statistics.median, min, max))
    return f"median {median}, from {low} to {high}"


def _band_cells(band: BandFigures, several: bool) -> dict[str, str | None]:
    def shown(value: float | None, form: str) -> str | None:
        return None if value is None else form.format(value)

    interval, bandwidth_hz = band.uncertainty_interval, band.coherence_bandwidth_hz
    return {
        "band": band_name(band),
        "N_eff": shown(band.n_eff, "{:.1f}"),
        "uncertainty": shown(band.uncertainty_db, "{:.3f} dB"),
        "90% interval": f"{uncertainty_db(interval[0]):.3f} – {decibels(interval[1])}" if interval else None,
        "expanded": shown(band.expanded_uncertainty_db, "{:.3f} dB"),
        "target": f"{decibels(band.target)} {'met' if band.met else 'not met'}" if several and band.target else None,
        "scatter": decibels(band.scatter) if band.scatter else None,
        "K-factor": shown(band.k_factor, "{:.3f}"),
        "mean power": shown(band.mean_power_db, "{:.1f} dB"),
        "SNR": shown(band.snr_db, "{:.0f} dB"),
        "coherence BW": format_hz(float(f"{bandwidth_hz:.3g}")) if bandwidth_hz else None,
    }
