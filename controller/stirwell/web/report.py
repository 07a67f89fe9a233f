"""One HTML file that holds all it needs, and so opens offline for as long as there are browsers."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

from stirwell import tables
from stirwell.api.units import format_hz
from stirwell.recorded.methods import plain
from stirwell.recorded.report_data import ReportData
from stirwell.registry import Registry
from stirwell.statistics.target import uncertainty_db
from stirwell.store.schema import software
from stirwell.web import charts
from stirwell.web.pages import STATIC, plotly_script, render
from stirwell_protocol import Result

_OPTIMISTIC = 1.5
_OF_THE_FIELD = ("scatter", "overall K-factor", "mean power", "SNR", "coherence BW")
_CORRECTION = {True: "on", False: "OFF", None: "unknown"}
_SETTINGS = {"power_dbm": "{:g} dBm", "if_bandwidth_hz": "IF bandwidth {:g} Hz", "averages": "averaging {:g}"}


def report(data: ReportData, registry: Registry) -> str:
    """Render the report as HTML."""
    result = data.result
    frequency_hz = data.source.recording.frequency_hz
    summaries = {method.name: method.summary for method in registry.methods}
    worst_band = max(range(len(result.bands)), key=lambda n: result.bands[n].uncertainty or 0)
    methods = [
        {
            "name": name,
            "summary": summaries.get(name, ""),
            "rows": list(tables.headlines(output)),
            "notes": output.get("notes") or (),
            "charts": plain(charts.of_method(output, result, frequency_hz)),
        }
        for name, output in tables.outputs(result).items()
    ]
    return render(
        "report.html",
        name=data.source.path.absolute().name,
        result=result,
        headline=_headline(result),
        scope=tables.scope(result),
        band_tables=_split_in_two(tables.band_table(result)),
        terms=tables.terms_table(result),
        verdicts=tables.verdicts(result),
        overview=plain([charts.convergence(data), charts.mean_power(data)]),
        set_up=list(_set_up(data)),
        counts=_count_table(result),
        count_chart=charts.counts(result, worst_band),
        iec_remark=_iec_remark(result),
        methods=[method for method in methods if method["rows"] or method["charts"] or method["notes"]],
        skipped=[(names, reason) for reason, names in tables.skipped(result).items()],
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by {software()}",
        style=(STATIC / "style.css").read_text("utf-8"),
        scripts=[path.read_text("utf-8") for path in (plotly_script(), STATIC / "chart.js")],
    )


def _headline(result: Result) -> str:
    if result.outcome is None:
        return "Target NOT met: the run has not ended" if result.target else "No target was set"
    return tables.HEADLINES[result.outcome]


def _split_in_two(table: tables.Rows) -> list[tables.Rows]:
    """Split the bands' table, which is wider than a page: the uncertainty, and then what describes the field."""
    cut = sum(heading not in _OF_THE_FIELD for heading in table[0])
    halves = [[row[:cut] for row in table], [[row[0], *row[cut:]] for row in table]]
    return [half for half in halves if len(half[0]) > 1]


def _set_up(data: ReportData) -> Iterator[tuple[str, str]]:
    """The rows of the section "Set-up"."""
    run = data.source.run
    recording = data.source.recording
    first, last = map(format_hz, recording.frequency_hz[[0, -1]])
    yield "Data", data.source.path.absolute().name
    yield "Sweep", f"{len(recording.frequency_hz)} points from {first} to {last}; {', '.join(recording.traces)}"
    if run is None:
        yield "Instrument", str(recording.description.get("instrument", "unknown: the data were imported"))
        yield "Correction", _CORRECTION.get(recording.description.get("corrected"), "unknown")
        yield "Plan", "as recorded, without angles" if recording.angles_deg is None else "as recorded, with angles"
    else:
        header = run.header
        settings = [
            form.format(header.vna_settings[key]) for key, form in _SETTINGS.items() if key in header.vna_settings
        ]
        yield "Chamber", header.chamber
        yield "Measured", f"{_minute(header.started)} to {_minute(run.times[-1])} UTC"
        if run.resumed:
            yield "Resumed", ", ".join(f"after position {each['positions']}" for each in run.resumed)
        yield "Instrument", "; ".join([header.instrument, *settings])
        yield "Correction", _CORRECTION[header.corrected]
        yield "Plan", f"{header.request['plan']}, on {', '.join(header.axes)}"
        yield "Measured with", header.software
    yield "Analysed with", software()
    yield "SHA-256 of the data", data.checksum


def _minute(time: str) -> str:
    return time[:16].replace("T", " ")


def _promised_db(count: float) -> float:
    """The uncertainty of a mean of that many independent samples."""
    return uncertainty_db(1 / math.sqrt(count))


def _count_table(result: Result) -> tables.Rows:
    """Each count, with the uncertainty that it would stand for."""

    def cells(values: list[float | None]) -> list[str]:
        return [
            f"{tables.quantity(value)} ({_promised_db(value):.2f} dB)" if value and value > 0 else "-"
            for value in values
        ]

    rows = [[label, *cells(values)] for _, label, values in tables.counts(result)]
    ours = ["N_eff, which sets the uncertainty", *cells([band.n_eff for band in result.bands])]
    return [["count", *map(tables.band_name, result.bands)], ours, *rows]


def _iec_remark(result: Result) -> str | None:
    """A warning if the IEC count is far above N_eff, for the band in which its lowest value exceeds N_eff most."""
    gaps = []
    for index, band in enumerate(result.bands):
        iec = [count for name, _, values in tables.counts(result) if name == "iec" and (count := values[index])]
        if iec and band.n_eff and min(iec) > _OPTIMISTIC * band.n_eff:
            gaps.append((min(iec) / band.n_eff, min(iec), max(iec), index))
    if not gaps:
        return None
    _, low, high, index = max(gaps)
    band = result.bands[index]
    scatter = ""
    if band.scatter:
        scatter = f", and the mean power scatters over frequency by {uncertainty_db(band.scatter):.2f} dB"
    return (
        f"The IEC count promises more than these data deliver. In {tables.band_name(band)} it finds {low:.0f} to "
        f"{high:.0f} independent samples, which would mean {_promised_db(low):.2f} dB or less. The data hold "
        f"{band.n_eff:.0f}, which is {band.uncertainty_db:.2f} dB{scatter}."
    )
