"""Lists the public surface of whichever Stirwell is installed: names with their arguments, flags and keys."""

import dataclasses
import importlib
import inspect
import re

import pydantic
import typer.main

import stirwell.api
import stirwell.data
import stirwell_protocol
from stirwell.cli.app import app
from stirwell.registry import installed_plugins


def python_names(methods_page):
    """For each public function, class and method, its arguments in order. An optional one ends in `=`."""
    modules = {module: module.__all__ for module in (stirwell.api, stirwell.data, stirwell_protocol)}
    table = methods_page.partition("| module | public names |")[2].partition("\n\n")[0]
    for module, names in re.findall(r"^\| `(\w+)` \| (.*) \|$", table, re.MULTILINE):
        modules[importlib.import_module(f"stirwell_plugins.analysis.{module}")] = re.findall(r"`(\w+)`", names)
    found = {}
    for module, names in modules.items():
        for name in names:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _arguments(value)
            if inspect.isclass(value) and value.__module__.startswith("stirwell"):
                members = {key: member for key, member in vars(value).items() if not key.startswith(("_", "model_"))}
                for key, member in members.items():
                    if inspect.isfunction(member) or isinstance(member, property | classmethod):
                        found[f"{module.__name__}.{name}.{key}"] = _arguments(getattr(value, key))
    return found


def _arguments(value):
    if inspect.isclass(value) and issubclass(value, pydantic.BaseModel):
        fields = value.model_fields.items()
        return [f"*{field.alias or name}{'' if field.is_required() else '='}" for name, field in fields]
    if not (inspect.isroutine(value) or (inspect.isclass(value) and dataclasses.is_dataclass(value))):
        return []
    return [
        f"{'*' if each.kind is each.KEYWORD_ONLY else ''}{name}{'' if each.default is each.empty else '='}"
        for name, each in inspect.signature(value).parameters.items()
    ]


def flags():
    commands = typer.main.get_command(app).commands
    return {name: [flag for each in command.params for flag in each.opts] for name, command in commands.items()}


def plugin_keys():
    """The options of each plan, method and format, and the configuration keys of each driver."""
    found = {}
    for kind, offers in installed_plugins().shelves.items():
        for name, offer in offers.items.items():
            model = getattr(offer, "options", None) or getattr(offer, "settings", None)
            found[f"{kind}.{name}"] = _arguments(model)
            if kind == "motion_drivers":
                found[f"{kind}.{name}.axes"] = _arguments(model.model_fields["axes"].annotation.__args__[0])
    return found
