"""Commands that need neither a chamber nor data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stirwell.cli.options import DEFAULT_CONFIG, AsJson, takes_request
from stirwell.cli.output import Answer, columns, printable, say

if TYPE_CHECKING:
    from stirwell.registry import Registry
    from stirwell_protocol import Request


def init(file: Annotated[Path, typer.Argument(help="The file to write.")] = DEFAULT_CONFIG) -> None:
    """Write a commented configuration to start from."""
    from importlib.resources import files

    write_new(file, files("stirwell.cli").joinpath("chamber.toml").read_text("utf-8"))
    say(f"wrote {file}. Enter your VNA's address and your pins, then: stirwell check -c {file}")


@takes_request("order", "options")
def plan(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The plan; see stirwell plugins.")],
    count: Annotated[int, typer.Option(min=1, max=1_000_000, metavar="N", help="How many positions.")],
    request: "Request",
    axes: Annotated[int, typer.Option(min=1, max=16, metavar="N", help="How many stirrers.")] = 2,
    turntable: Annotated[bool, typer.Option("--turntable", help="Add a turntable as the last axis.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print a plan's angles, as JSON."""
    import json

    from stirwell.acquisition.route import planned_positions
    from stirwell.api import Axis
    from stirwell.config import check_options

    registry = load_plugins(tell=True)
    check_options(request.options, registry)
    all_axes = [Axis.parse({"name": f"stirrer {number + 1}"}, "") for number in range(axes)]
    if turntable:
        all_axes.append(Axis.parse({"name": "turntable", "role": "turntable", "endless": True}, ""))
    if registry.plans.named(name).adaptive:
        say(f"warning: the plan {name} adapts to a chamber. These are its positions without one.")
    request = request.model_copy(update={"plan": name, "max_positions": count})
    document = {"angles_deg": list(planned_positions(request, all_axes, registry))}
    if len(document["angles_deg"]) < count:
        say(f"warning: the plan ends after {len(document['angles_deg'])} positions.")
    if as_json:
        raise Answer(document)
    print(json.dumps(document))


def plugins(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A procedure, method, plan or format to describe.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the procedures, methods, plans, drivers, formats and presets."""
    registry = load_plugins(tell=True)
    if name is not None:
        return _describe(name, registry, as_json)
    if as_json:
        listing = {key: {item.name: item.summary for item in shelf} for key, shelf in registry.shelves.items()}
        raise Answer({"version": 1, **listing, "warnings": [warning.model_dump() for warning in registry.warnings]})
    rows = [(shelf.kind, item.name, item.summary) for shelf in registry.shelves.values() for item in shelf]
    return print(printable("\n".join(columns(rows))))


def _describe(name: str, registry: "Registry", as_json: bool) -> None:
    from dataclasses import asdict

    from stirwell.api import InputError
    from stirwell.api.settings import unknown_name

    shelves = (registry.procedures, registry.formats, registry.plans, registry.online_methods, registry.methods)
    items = {item.name: item for shelf in shelves for item in shelf}
    if (item := items.get(name)) is None:
        raise InputError(unknown_name("procedure, method, plan or format", name, items))
    options = {field.alias or key: field.description or "" for key, field in item.options.model_fields.items()}
    needs = getattr(item, "needs", ())
    figures = getattr(item, "figures", {})
    if as_json:
        about = {key: asdict(figure) for key, figure in figures.items()}
        raise Answer({"version": 1, "summary": item.summary, "needs": needs, "options": options, "figures": about})
    outputs = [(key, f"{f.label} [{f.unit}]".removesuffix(" []"), " × ".join(f.over)) for key, f in figures.items()]
    paragraphs = [
        [f"{name}: {item.summary}.", *([f"It needs: {', '.join(needs)}."] if needs else [])],
        columns([(f"-o {name}.{key}=", text) for key, text in options.items()]),
        columns(outputs),
    ]
    print(printable("\n\n".join("\n".join(lines) for lines in paragraphs if lines)))


def show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"stirwell {version('stirwell')}")
        raise typer.Exit


def load_plugins(tell: bool = False) -> "Registry":
    """Load the plugins. With `tell`, print the warnings, for a command that has no result to carry them."""
    from stirwell.registry import installed_plugins

    registry = installed_plugins()
    for warning in registry.warnings if tell else ():
        say(f"warning: {warning.message}")
    return registry


def write_new(file: Path, text: str) -> None:
    from stirwell.api import InputError

    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Choose another name.") from None
