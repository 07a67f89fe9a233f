"""Commands on recorded data."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stirwell.cli.ending import finish
from stirwell.cli.lookup import load_plugins
from stirwell.cli.options import DATA_KEYS, AsJson, Data, takes_request
from stirwell.cli.output import Answer, printable, say
from stirwell.cli.progress import showing

if TYPE_CHECKING:
    from stirwell.recorded.files import Source
    from stirwell.registry import Registry
    from stirwell_protocol import Request

_Force = Annotated[bool, typer.Option("--force", help="Replace OUT if it exists.")]


@takes_request("options")
def inspect(data: Data, request: "Request", as_json: AsJson = False) -> None:
    """Show how recorded data are read, and which options change that."""
    from stirwell.cli.understanding import describe
    from stirwell.recorded.understanding import understanding_of

    found = understanding_of(open_data(data, request, load_plugins(tell=True)))
    if as_json:
        warnings = [warning.model_dump() for warning in found.warnings]
        raise Answer({"version": 1, **asdict(found), "warnings": warnings})
    print(printable(describe(found)))


@takes_request(*DATA_KEYS)
def analyze(data: Data, request: "Request", as_json: AsJson = False) -> None:
    """Give the uncertainty and N_eff of recorded data."""
    from stirwell.recorded import analysis

    registry = load_plugins()
    finish(analysis.analyze(open_data(data, request, registry), request, registry), as_json=as_json, with_methods=True)


@takes_request("target", "max_positions", *DATA_KEYS)
def replay(data: Data, request: "Request", as_json: AsJson = False) -> None:
    """Show where a recorded measurement would have stopped."""
    from stirwell.recorded import analysis

    registry = load_plugins()
    source = open_data(data, request, registry)
    result = analysis.replay(source, request, registry)
    stored_methods = source.run.header.request.get("methods") if source.run else None
    finish(result, as_json=as_json, with_methods=bool(request.methods or stored_methods))


@takes_request("parameter", "measurand", "frequency_stirring", "options")
def export(
    data: Data,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A file, whose extension picks the format, or a folder.")],
    request: "Request",
    force: _Force = False,
    as_json: AsJson = False,
) -> None:
    """Write the sweeps and their mean power in another format."""
    from stirwell.api import InputError
    from stirwell.recorded import analysis
    from stirwell.recorded.export import check_destination, write_recording

    registry = load_plugins(tell=True)
    if out.exists() and data.exists() and out.samefile(data):
        raise InputError(f"{out} is the data itself. Choose another name.")
    check_destination(out, registry, overwrite=force)
    source = open_data(data, request, registry)
    for warning in source.warnings:
        say(f"warning: {warning.message}")
    recording = analysis.with_curves(source, request)
    with showing(f"writing {out}") as progress:
        write_recording(recording, out, registry, force, progress)
    if as_json:
        warnings = [warning.model_dump() for warning in source.warnings]
        raise Answer({"version": 1, "file": str(out.absolute()), "positions": source.positions, "warnings": warnings})
    positions = "1 position" if source.positions == 1 else f"{source.positions} positions"
    say(f"wrote {out}, from {positions}.")


@takes_request("target", *DATA_KEYS)
def report(
    data: Data,
    out: Annotated[Path, typer.Argument(metavar="OUT.html", help="The file to write.")],
    request: "Request",
    force: _Force = False,
    as_json: AsJson = False,
) -> None:
    """Write the result, the set-up and the plots as one HTML file."""
    from stirwell.api import InputError
    from stirwell.recorded.export import check_free, write_whole
    from stirwell.recorded.report_data import gather_report_data
    from stirwell.web.report import report

    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise InputError(f"{out}: a report is one HTML file. Give a name that ends in .html.")
    check_free(out, overwrite=force)
    registry = load_plugins()
    found = gather_report_data(open_data(data, request, registry), request, registry)
    write_whole(out, force, lambda draft: draft.write_text(report(found, registry), "utf-8"))
    if as_json:
        raise Answer({"version": 1, "file": str(out.absolute()), "sha256": found.checksum})
    say(f"wrote {out}.")


def open_data(data: Path, request: "Request", registry: "Registry") -> "Source":
    """Check the request, and then read the data with its options."""
    from stirwell.recorded import analysis, files

    analysis.check_request(request, registry)
    with showing(f"reading {data}") as progress:
        return files.open_source(data, registry, request.options, progress)


COMMANDS = (inspect, analyze, replay, report, export)
