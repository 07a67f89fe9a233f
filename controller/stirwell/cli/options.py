"""Options that several commands take, and the request that they make up."""

import functools
import inspect
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from stirwell_protocol import Request

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The chamber's configuration.")]
Broker = Annotated[str | None, typer.Option(metavar="URL", help="A broker to use in place of the configured one.")]
Data = Annotated[Path, typer.Argument(metavar="DATA", help="A run file, a folder or zip of sweeps, or a file of data.")]
DEFAULT_CONFIG = Path("chamber.toml")


def _option(kind: Any, metavar: str | None, text: str, *flags: str) -> Any:
    return Annotated[kind, typer.Option(*flags, metavar=metavar, help=text)]


_REQUEST_OPTIONS = {
    "procedure": _option(str | None, "NAME", "What to do, such as efficiency; see stirwell plugins.", "--procedure"),
    "target": _option(str | None, "U", "One standard uncertainty: 0.3dB, 5% or 200samples.", "--target"),
    "coverage": _option(str | None, "K", "The target is an expanded uncertainty: 2, or 95%.", "--coverage"),
    "plan": _option(str | None, "NAME", "The sequence of positions; see stirwell plugins.", "--plan"),
    "order": _option(str | None, "ORDER", "With travel, reorder a fixed plan to move least.", "--order"),
    "max_positions": _option(int | None, "N", "Stop here at the latest.", "--max-positions"),
    "max_time": _option(str | None, "TIME", "Stop after this long at the latest, such as 2h.", "--max-time"),
    "whole_plan": _option(bool | None, None, "Go on to the plan's end or a limit, and judge there.", "--whole-plan"),
    "band": _option(list[str] | None, "START:STOP[:U]", "A band, and its own target if any. Repeatable.", "--band"),
    "bands": _option(int | None, "N", "Cut the sweep into N equally wide bands.", "--bands"),
    "parameter": _option(str | None, "NAME", "s21, s11, s12, s22, power or field.", "--parameter"),
    "measurand": _option(str | None, "NAME", "The total or the stirred power.", "--measurand"),
    "frequency_stirring": _option(str | None, "WIDTH", "Also average over this bandwidth.", "--frequency-stirring"),
    "k_bound": _option(float | None, "K", "The largest K-factor, where the data cannot show it.", "--k-bound"),
    "volume": _option(str | None, "V", "The chamber's volume, such as 45m3.", "--volume"),
    "methods": _option(list[str] | None, "NAME", "An analysis method, or all. Repeatable.", "--method"),
    "options": _option(
        list[str] | None, "NAME.KEY=VALUE", "For a procedure, plan, method or format. Repeatable.", "--option", "-o"
    ),
    "labels": _option(list[str] | None, "KEY=TEXT", "Kept with the run, such as device=A17. Repeatable.", "--label"),
    "confirm_zero": _option(bool | None, None, "Axes with travel limits stand at zero.", "--confirm-zero"),
}
DATA_KEYS = (
    "band",
    "bands",
    "parameter",
    "measurand",
    "frequency_stirring",
    "k_bound",
    "coverage",
    "volume",
    "methods",
    "options",
)
RUN_KEYS = tuple(_REQUEST_OPTIONS)


def takes_request(*keys: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Offer these options in place of the command's parameter `request`, and pass it the request that they make."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            command(request=_request({key: values.pop(key) for key in keys}), **values)

        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = []
        for name, parameter in inspect.signature(command).parameters.items():
            if name == "request":
                parameters += [
                    inspect.Parameter(k, keyword, default=None, annotation=_REQUEST_OPTIONS[k]) for k in keys
                ]
            else:
                parameters.append(parameter.replace(kind=keyword))
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def for_procedure(request: "Request", procedure: str, **options: Any) -> "Request":
    """The request as one for this procedure, with those of its options that were given as flags."""
    given = {key: value for key, value in options.items() if value is not None}
    table = {**request.options.get(procedure, {}), **given}
    return request.model_copy(update={"procedure": procedure, "options": {**request.options, procedure: table}})


def _request(values: dict[str, Any]) -> "Request":
    from pydantic import ValidationError

    from stirwell.api import InputError
    from stirwell.api.settings import explain
    from stirwell_protocol import Request

    if band := values.pop("band", None):
        if values["bands"] is not None:
            raise InputError("--band and --bands exclude each other. Give one of them.")
        values["bands"] = band
    options: dict[str, dict[str, Any]] = {}
    for text in values.pop("options", None) or ():
        setting, equals, value = text.partition("=")
        name, dot, key = setting.strip().partition(".")
        if not (dot and equals):
            raise InputError(f'"{text}" is not an option. Write NAME.KEY=VALUE, such as linear.steps=7,13.')
        options.setdefault(name, {})[key] = _option_value(value)
    labels = {}
    for text in values.pop("labels", None) or ():
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise InputError(f'"{key}" is not a label. Write KEY=TEXT, such as device=A17.')
        labels[key.strip()] = value
    values["labels"] = labels
    try:
        return Request(options=options, **{key: value for key, value in values.items() if value is not None})
    except ValidationError as error:
        raise explain(error, "") from None


def _option_value(text: str) -> Any:
    """Parse a value as TOML does, except that text needs no quotes and a list no brackets."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return [_option_value(part) for part in text.split(",")] if "," in text else text.strip()
    return value if isinstance(value, bool | int | float | str | list) else text
