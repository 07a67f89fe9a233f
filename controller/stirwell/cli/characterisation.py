"""The command `characterise`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stirwell.cli.chamber import load_chamber, run_here
from stirwell.cli.ending import finish, show_result
from stirwell.cli.options import DEFAULT_CONFIG, AsJson, Broker, ConfigFile, for_procedure, takes_request
from stirwell.cli.output import Answer

if TYPE_CHECKING:
    from stirwell_protocol import Request


@takes_request("band", "bands", "parameter", "options", "labels", "confirm_zero")
def characterise(
    *,
    config: ConfigFile = DEFAULT_CONFIG,
    step: Annotated[
        str | None, typer.Option(metavar="ANGLE", help="Between positions; under half the coherence angle. 1deg.")
    ] = None,
    placements: Annotated[
        int | None,
        typer.Option(metavar="N", help="Antenna placements to compare. Without a turntable, a person is asked."),
    ] = None,
    request: "Request",
    mqtt: Broker = None,
    as_json: AsJson = False,
) -> None:
    """Find what this chamber can do. It turns each stirrer alone, and then all axes."""
    asked = for_procedure(request, "characterise", step=step, placements=placements)
    ending = run_here(*load_chamber(config, mqtt), asked, as_json)
    found = ending.result.methods.get("characterise")
    if found is None:
        finish(ending.result, ending.interrupted, as_json=as_json)
    if as_json:
        raise Answer({"version": 1, **found})
    show_result(ending.result, with_methods=False)
