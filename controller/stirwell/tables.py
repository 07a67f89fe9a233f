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
    positions = "1 position" if result.positions == 1 else f"{result.positions} positions"
    if result.bands and (result.bands[0].placements or 1) > 1:
        positions += f" at {result.bands[0].placements} placements"
    text = f"{positions} × {result.points} points; {result.parameter}, {result.measurand}{stirring}"
    if (target := result.target) and target.coverage:
        expanded = decibels(target.coverage * target.uncertainty)
        return f"{text}; target {expanded} at k = {target.coverage:.3g}, so {decibels(target.uncertainty)} standard"
    return f"{text}; target {decibels(target.uncertainty)}" if target else text


def band_table(result: Result) -> Rows:
    """Each band's figures under a row of headings, without the columns that no band can fill."""
    rows = [_band_cells(band, several=len(result.bands) > 1) for band in result.bands]
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    return [headings, *([row[heading] or _NONE for heading in headings] for row in rows)]


def terms_table(result: Result) -> Rows:
    """The terms of each band's uncertainty, in percent since those add in quadrature. Empty if no band has any."""
    rows = []
    for band in result.bands:
        terms = band.uncertainty_terms
        if terms is None or band.uncertainty is None:
            continue
        placement = "not measured" if terms.placement is None else f"{terms.placement:.1%}"
        if band.placement_spread and band.placement_spread.source == "characterisation":
            placement += ", as characterised"
        known = (f"{term:.1%}" for term in (terms.stirring, terms.unstirred, terms.few_modes))
        rows.append([band_name(band), *known, placement, f"{band.uncertainty:.1%}"])
    if not rows:
        return []
    return [["terms of the uncertainty", "stirring", "unstirred power", "few modes", "placement", "together"], *rows]


def verdicts(result: Result) -> list[str]:
    """One sentence for each band, which names the band if there are several."""
    if len(result.bands) == 1:
        return [band.verdict for band in result.bands if band.verdict]
    return [f"{band_name(band)}: {band.verdict}" for band in result.bands if band.verdict]


def outputs(result: Result) -> dict[str, dict[str, Any]]:
    """The output of each method that gave a map of figures."""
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
    """The label and the value of each figure of a method that a summary shows."""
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
    """A figure to three digits, with a prefix that suits its unit."""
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

    interval = band.uncertainty_interval
    bandwidth_hz = band.coherence_bandwidth_hz
    return {
        "band": band_name(band),
        "N_eff": shown(band.n_eff, "{:.1f}"),
        "uncertainty": shown(band.uncertainty_db, "{:.3f} dB"),
        "90% interval": f"{uncertainty_db(interval[0]):.3f} – {decibels(interval[1])}" if interval else None,
        "expanded": shown(band.expanded_uncertainty_db, "{:.3f} dB"),
        "target": f"{decibels(band.target)} {'met' if band.met else 'not met'}" if several and band.target else None,
        "scatter": decibels(band.scatter) if band.scatter else None,
        "overall K-factor": shown(band.k_factor, "{:.3f}"),
        "mean power": shown(band.mean_power_db, "{:.1f} dB"),
        "SNR": shown(band.snr_db, "{:.0f} dB"),
        "coherence BW": format_hz(float(f"{bandwidth_hz:.3g}")) if bandwidth_hz else None,
    }
