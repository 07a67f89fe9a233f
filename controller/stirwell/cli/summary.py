"""A result, for reading."""

from collections.abc import Iterable, Sequence
from typing import Any

from stirwell.api.units import format_hz
from stirwell.online.target import uncertainty_db
from stirwell_protocol import BandFigures, Result

_HEADLINES = {
    "target_met": "Target met",
    "target_unreachable": "Target NOT met: it is out of reach",
    "plan_exhausted": "Target NOT met: the positions ran out",
    "limit_reached": "Target NOT met: the limit was reached",
    "aborted": "Target NOT met: the run was aborted",
    "fault": "Target NOT met: a fault ended the run",
    None: "Analysis",
}
_COLUMNS = ("band", "N_eff", "uncertainty", "90% interval", "K-factor", "mean power", "coherence BW")
_NONE = "-"


def summarize(result: Result) -> str:
    target = f", target {decibels(result.target.uncertainty)}" if result.target else ""
    lines = [
        f"{_HEADLINES[result.outcome]}.",
        f"{result.positions} positions × {result.points} points, {result.measurand} {result.parameter}{target}",
        "",
        *columns([_COLUMNS, *map(_band_row, result.bands)]),
        "",
        *(line for name, figures in result.methods.items() for line in _method_lines(name, figures)),
        *(f"warning: {warning.message}" for warning in result.warnings),
    ]
    if result.run_file:
        lines.append(f"Run file: {result.run_file}")
    return "\n".join(lines).rstrip()


def decibels(uncertainty: float) -> str:
    return f"{uncertainty_db(uncertainty):.3f} dB"


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def _band_row(band: BandFigures) -> tuple[str, ...]:
    interval = band.uncertainty_interval
    return (
        f"{format_hz(band.start_hz)} – {format_hz(band.stop_hz)}",
        _NONE if band.n_eff is None else f"{band.n_eff:.1f}",
        _NONE if band.uncertainty is None else decibels(band.uncertainty),
        _NONE if interval is None else f"{uncertainty_db(interval[0]):.3f} – {decibels(interval[1])}",
        _NONE if band.k_factor is None else f"{band.k_factor:.3f}",
        _NONE if band.mean_power_db is None else f"{band.mean_power_db:.1f} dB",
        _NONE if band.coherence_bandwidth_hz is None else format_hz(float(f"{band.coherence_bandwidth_hz:.3g}")),
    )


def _method_lines(name: str, figures: Any) -> Iterable[str]:
    """Its single numbers, overall and band by band. Curves are left to --json."""
    if not isinstance(figures, dict):
        return
    bands = figures.get("bands")
    for part in (figures, *(bands if isinstance(bands, list) else ())):
        if isinstance(part, dict):
            numbers = {key: value for key, value in part.items() if isinstance(value, int | float)}
            start_hz, _ = numbers.pop("start_hz", None), numbers.pop("stop_hz", None)
            if numbers:
                where = f" from {format_hz(start_hz)}" if start_hz else ""
                yield f"{name}{where}: " + ", ".join(f"{key} {value:.4g}" for key, value in numbers.items())
