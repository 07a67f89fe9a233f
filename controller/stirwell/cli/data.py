"""Commands on recorded data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stirwell.cli.lookup import load_plugins
from stirwell.cli.options import DATA_KEYS, AsJson, Data, takes_request
from stirwell.cli.output import Answer, finish, say

if TYPE_CHECKING:
    from stirwell_protocol import Request


@takes_request(*DATA_KEYS)
def analyze(data: Data, request: "Request", as_json: AsJson = False) -> None:
    """Give the uncertainty and N_eff of recorded data."""
    from stirwell.engine import files, recorded

    registry = load_plugins()
    finish(recorded.analyze(files.open_source(data, registry), request, registry), as_json=as_json, with_methods=True)


@takes_request("target", "max_positions", *DATA_KEYS)
def replay(data: Data, request: "Request", as_json: AsJson = False) -> None:
    """Show where a recorded measurement would have stopped."""
    from stirwell.engine import files, recorded

    registry = load_plugins()
    result = recorded.replay(files.open_source(data, registry), request, registry)
    finish(result, as_json=as_json, with_methods=bool(request.methods))


@takes_request("parameter", "measurand", "frequency_stirring")
def export(
    data: Data,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write. Its extension picks the format.")],
    request: "Request",
    force: Annotated[bool, typer.Option("--force", help="Replace OUT if it exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write the sweeps and their mean power in another format."""
    from stirwell.api import InputError
    from stirwell.engine import files, recorded

    registry = load_plugins(tell=True)
    source = files.open_source(data, registry)
    if out.exists() and out.samefile(data):
        raise InputError(f"{out} is the data itself. Choose another name.")
    files.write_recording(recorded.with_curves(source, request), out, registry, overwrite=force)
    if as_json:
        raise Answer({"version": 1, "file": str(out.absolute()), "positions": source.positions})
    say(f"wrote {source.positions} positions to {out}.")
