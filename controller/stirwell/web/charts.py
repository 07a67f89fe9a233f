"""The report's charts, as the plain maps that `static/chart.js` draws."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from stirwell import tables
from stirwell.api import Floats
from stirwell.api.units import format_hz
from stirwell.recorded.report_data import ReportData
from stirwell.statistics.estimator import BandEstimate
from stirwell.web.thinning import in_decibels, thinned
from stirwell_protocol import Result

Chart = dict[str, Any]

_MOST_CURVES = 6
_MOST_UNNAMED = 4
_FREQUENCY = {"label": "frequency", "unit": "Hz"}


def convergence(data: ReportData) -> Chart:
    """The uncertainty against the number of positions. `chart.js` draws it as it does on the dashboard."""
    bands = [
        {
            "name": tables.band_name(figures),
            "target": figures.target,
            "positions": list(data.history),
            "values": [_with_interval(estimates[index]) for estimates in data.history.values()],
        }
        for index, figures in enumerate(data.result.bands)
    ]
    return {"kind": "convergence", "title": "Uncertainty against the number of positions", "bands": bands}


def _with_interval(estimate: BandEstimate) -> list[float | None]:
    if estimate.uncertainty is None:
        return [None, None, None]
    return [estimate.uncertainty.value, *estimate.uncertainty.interval]


def mean_power(data: ReportData) -> Chart:
    result = data.result
    curve = in_decibels(data.source.recording.frequency_hz, data.power)
    return {
        "title": f"Mean power over frequency ({result.parameter}, {result.measurand})",
        "x": _FREQUENCY,
        "y": {"label": "mean power", "unit": "dB"},
        "curves": [{"name": "mean", **curve}],
    }


def counts(result: Result, band: int) -> Chart:
    """A bar for each count of independent samples in one band."""
    rows = [("N_eff", result.bands[band].n_eff), *((label, values[band]) for _, label, values in tables.counts(result))]
    return {
        "kind": "bars",
        "title": f"Independent samples among {result.positions} positions, {tables.band_name(result.bands[band])}",
        "x": {"label": "independent samples", "unit": ""},
        "bars": [row for row in rows if row[1] is not None],
    }


def of_method(output: dict[str, Any], result: Result, frequency_hz: Floats) -> list[Chart]:
    """One method's charts: the plots that its figures name, or else its first few curves."""
    about = {key: figure for key, figure in output.get("about", {}).items() if set(figure["over"]) - {"band"}}
    plots: dict[str, list[str]] = {}
    for key, figure in about.items():
        if figure.get("plot"):
            plots.setdefault(figure["plot"], []).append(key)
    plots = plots or {figure["label"]: [key] for key, figure in list(about.items())[:_MOST_UNNAMED]}
    charts = []
    for title, keys in plots.items():
        try:
            charts += _MethodPlot(output, result, frequency_hz).charts(title[:1].upper() + title[1:], keys)
        except (LookupError, TypeError, ValueError):  # a plugin's figures do not fit their own description
            continue
    return charts


class _MethodPlot:
    """Turns a method's figures into charts, by the axes that its `about` gives for each."""

    def __init__(self, output: dict[str, Any], result: Result, frequency_hz: Floats) -> None:
        self._output = output
        self._about = output["about"]
        self._result = result
        self._frequency_hz = frequency_hz

    def charts(self, title: str, keys: list[str]) -> list[Chart]:
        first = self._about[keys[0]]
        *outer, inner = first["over"]
        axes = {
            "x": self._about.get(inner, _FREQUENCY),
            "y": {**first, "label": first["label"] if len(keys) == 1 else title.lower()},
        }
        is_matrix = bool(outer) and outer[-1] == inner
        if is_matrix:
            ticks = self._output[inner]
            return [
                {
                    "kind": "matrix",
                    "title": ", ".join(filter(None, [title, name])),
                    **axes,
                    "ticks": ticks,
                    "values": np.round(values, 3),
                }
                for name, values in list(self._slices(keys[0], len(outer) - 1))[:2]
            ]
        curves = []
        for key in keys:
            label = self._about[key]["label"] if len(keys) > 1 else ""
            for name, x, y in self._curves(key):
                if np.count_nonzero(np.isfinite(y)) > 1:
                    curves.append({"name": ", ".join(filter(None, [label, name])), **thinned(x, y)})
        return [{"title": title, **axes, "curves": curves}] if curves else []

    def _curves(self, key: str) -> Iterator[tuple[str, Floats, Floats]]:
        over = self._about[key]["over"]
        x = self._frequency_hz if over[-1] == "frequency_hz" else np.array(self._output[over[-1]], float)
        slices = list(enumerate(self._slices(key, len(over) - 1)))
        stride = math.ceil(len(slices) / _MOST_CURVES)
        for index, (name, y) in slices[::stride]:
            yield name, x if x.ndim == 1 else x[index], y

    def _slices(self, key: str, depth: int) -> Iterator[tuple[str, Floats]]:
        """The figure at each value of its first axes, with a name for those that have several."""
        values = np.array(self._output[key], float)
        axes = self._about[key]["over"][:depth]
        for index in np.ndindex(values.shape[:depth]):
            names = (
                self._name(axis, at) for axis, at, size in zip(axes, index, values.shape, strict=False) if size > 1
            )
            yield ", ".join(names), values[index]

    def _name(self, axis: str, index: int) -> str:
        if axis == "band":
            return tables.band_name(self._result.bands[index])
        about = self._about[axis]
        value = self._output[axis][index]
        if about["unit"] == "Hz":
            return format_hz(float(f"{value:.4g}"))
        return f"{about['label']} {tables.quantity(value)}"
