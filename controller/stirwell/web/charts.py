"""The report's charts, as the plain maps that `static/chart.js` draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stirwell import tables
from stirwell.api import Floats
from stirwell.api.units import format_hz
from stirwell.recorded.review import Review
from stirwell.web.thinning import in_decibels, thinned
from stirwell_protocol import Result

Chart = dict[str, Any]

_MOST_CURVES = 6
_MOST_UNNAMED = 4
_FREQUENCY = {"label": "frequency", "unit": "Hz"}


def convergence(review: Review) -> Chart:
    """`chart.js` has its own way with this one, which the dashboard shares."""
    bands = [
        {
            "name": tables.band_name(figures),
            "target": figures.target,
            "positions": list(review.history),
            "values": [
                [u.value, *u.interval] if (u := estimates[index].uncertainty) else [None] * 3
                for estimates in review.history.values()
            ],
        }
        for index, figures in enumerate(review.result.bands)
    ]
    return {"kind": "convergence", "title": "Uncertainty against the number of positions", "bands": bands}


def mean_power(review: Review) -> Chart:
    result, curve = review.result, in_decibels(review.source.recording.frequency_hz, review.power)
    return {
        "title": f"Mean power over frequency ({result.parameter}, {result.measurand})",
        "x": _FREQUENCY,
        "y": {"label": "mean power", "unit": "dB"},
        "curves": [{"name": "mean", **curve}],
    }


def counts(result: Result, band: int) -> Chart:
    rows = [("N_eff", result.bands[band].n_eff), *((label, values[band]) for _, label, values in tables.counts(result))]
    return {
        "kind": "bars",
        "title": f"Independent samples among {result.positions} positions, {tables.band_name(result.bands[band])}",
        "x": {"label": "independent samples", "unit": ""},
        "bars": [row for row in rows if row[1] is not None],
    }


def of_method(output: dict[str, Any], result: Result, frequency_hz: Floats) -> list[Chart]:
    """The plots that its figures name. If none does, its first few curves."""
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
    def __init__(self, output: dict[str, Any], result: Result, frequency_hz: Floats) -> None:
        self._output, self._about, self._result, self._frequency_hz = output, output["about"], result, frequency_hz

    def charts(self, title: str, keys: list[str]) -> list[Chart]:
        first = self._about[keys[0]]
        *outer, inner = first["over"]
        axes = {
            "x": self._about.get(inner, _FREQUENCY),
            "y": {**first, "label": first["label"] if keys[1:] == [] else title.lower()},
        }
        if outer[-1:] == [inner]:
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
        curves = [
            {"name": ", ".join(filter(None, [self._about[key]["label"] * (len(keys) > 1), name])), **thinned(x, y)}
            for key in keys
            for name, x, y in self._curves(key)
            if np.count_nonzero(np.isfinite(y)) > 1
        ]
        return [{"title": title, **axes, "curves": curves}] if curves else []

    def _curves(self, key: str) -> Iterator[tuple[str, Floats, Floats]]:
        over = self._about[key]["over"]
        x = self._frequency_hz if over[-1] == "frequency_hz" else np.array(self._output[over[-1]], float)
        slices = list(enumerate(self._slices(key, len(over) - 1)))
        for index, (name, y) in slices[:: -(-len(slices) // _MOST_CURVES)]:
            yield name, x if x.ndim == 1 else x[index], y

    def _slices(self, key: str, depth: int) -> Iterator[tuple[str, Floats]]:
        """The figure at each value of its first axes, with a name for those that have several."""
        values, axes = np.array(self._output[key], float), self._about[key]["over"][:depth]
        for index in np.ndindex(values.shape[:depth]):
            names = (
                self._name(axis, at) for axis, at, size in zip(axes, index, values.shape, strict=False) if size > 1
            )
            yield ", ".join(names), values[index]

    def _name(self, axis: str, index: int) -> str:
        if axis == "band":
            return tables.band_name(self._result.bands[index])
        about, value = self._about[axis], self._output[axis][index]
        return (
            format_hz(float(f"{value:.4g}")) if about["unit"] == "Hz" else f"{about['label']} {tables.quantity(value)}"
        )
