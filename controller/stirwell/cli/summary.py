"""A result, for reading in a terminal. Curves and details are left to --json and the report."""

from collections.abc import Iterator

from stirwell import tables
from stirwell.api.units import format_hz
from stirwell.cli.output import columns
from stirwell_protocol import Result


def summarize(result: Result, with_methods: bool = False) -> str:
    """The outcome, the figures of each band, the warnings and the advice."""
    lines = [f"{tables.HEADLINES[result.outcome]}.", tables.scope(result), ""]
    if result.positions:
        lines += [*columns(tables.band_table(result)), ""]
    if terms := tables.terms_table(result):
        lines += [*columns(terms), ""]
    if verdicts := tables.verdicts(result):
        lines += [*verdicts, ""]
    if with_methods:
        lines += _method_lines(result)
    lines += [f"warning: {warning.message}" for warning in result.warnings if warning.message != result.reason]
    lines += [advice.message for advice in result.advice]
    lines += [f"{key}: {value}" for key, value in result.labels.items()]
    if result.run_file:
        lines.append(f"Run file: {result.run_file}")
    if result.outcome == "aborted":
        lines.append("To carry on: stirwell resume")
    return "\n".join(lines).rstrip()


def _method_lines(result: Result) -> Iterator[str]:
    outputs = tables.outputs(result)
    if counts := [(label, *map(tables.quantity, values)) for _, label, values in tables.counts(result)]:
        heading = ("independent samples", *(f"from {format_hz(band.start_hz)}" for band in result.bands))
        ours = ("N_eff, which sets the uncertainty", *(tables.quantity(band.n_eff) for band in result.bands))
        yield from (*columns([heading, ours, *counts]), "")
    if rows := [(name, *row) for name, output in outputs.items() for row in tables.headlines(output)]:
        yield from (*columns(rows), "")
    for name, output in outputs.items():
        yield from (f"note from {name}: {note}" for note in output.get("notes") or ())
    yield from (f"skipped {names}: {reason}" for reason, names in tables.skipped(result).items())
