"""What an analysis of a run file takes over from the run: how it looked at the sweeps, its methods and options."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stirwell.api import InputError, Method, Settings
from stirwell.config import paths_in
from stirwell.recorded.files import Source
from stirwell.recorded.methods import Chosen, check_choice, choose_methods, is_due
from stirwell.registry import Registry
from stirwell.statistics.goal import DEFAULT_MAX_POSITIONS
from stirwell.store.schema import SUFFIX
from stirwell_protocol import Request

VIEW_KEYS = ("parameter", "bands", "frequency_stirring", "volume", "measurand", "k_bound")
"""The keys of a request that say how the sweeps are looked at. The figures of the methods depend on them."""

_KEYS_OF_THE_PARAMETER = ("measurand", "k_bound")


@dataclass(frozen=True)
class MethodChoice:
    """The methods to run on recorded data."""

    request: Request
    """With the run's options and methods filled in."""
    methods: list[Chosen[Method]]
    unavailable: dict[str, str]
    """For each of the run's methods that is due and cannot be computed here, the reason."""


def with_defaults(request: Request, source: Source, *also: str) -> Request:
    """Fill in how the run looked at its sweeps, and the keys in `also`, wherever the request does not say."""
    if source.positions == 1 and request.measurand is None:  # one sweep has no stirred part
        request = request.model_copy(update={"measurand": "total"})
    if source.run is None:
        return request
    stored = dict(source.run.header.request)
    stored["max_positions"] = stored.get("max_positions") or DEFAULT_MAX_POSITIONS
    if request.target and isinstance(stored.get("bands"), list):  # the bands' own targets would overrule the new one
        stored["bands"] = [":".join(text.split(":")[:2]) for text in stored["bands"]]
    if request.parameter and request.parameter.lower() != stored["parameter"]:
        stored |= dict.fromkeys(_KEYS_OF_THE_PARAMETER)
    missing = [key for key in (*VIEW_KEYS, *also) if getattr(request, key) is None]
    return request.model_copy(update={key: stored.get(key) for key in missing})


def choose_with_run(request: Request, source: Source, registry: Registry) -> MethodChoice:
    """Choose the run's methods unless the request names others, and merge the two sets of options key by key.

    A mistake in the request is refused. Nothing in the run file is: it may come from another computer or version.
    """
    check_choice(request, registry)
    stored = source.run.header.request if source.run else {}
    options = dict(request.options)
    unusable: dict[str, str] = {}
    stored_options = stored.get("options") or {}
    for plugin in (*registry.methods, *registry.formats):  # a format's options serve to read a second run
        if plugin.name in stored_options:
            given = options.pop(plugin.name, {})
            try:
                options[plugin.name] = _merged(plugin.name, plugin.options, stored_options[plugin.name], given, source)
            except InputError as error:
                unusable[plugin.name] = str(error)

    names = request.methods
    unavailable: dict[str, str] = {}
    if names is None and stored.get("methods") is not None:
        known = {"all", *registry.methods.items, *registry.online_methods.items}
        unavailable = {name: "its plugin is not installed." for name in stored["methods"] if name not in known}
        names = [name for name in (*stored["methods"], *request.options) if name in known]

    as_asked = request.model_copy(update={"methods": names, "options": options | {name: {} for name in unusable}})
    for method in registry.methods:
        if method.name in unusable and is_due(method, as_asked):
            unavailable[method.name] = unusable[method.name]
    merged = as_asked.model_copy(update={"options": options})
    methods, _ = choose_methods(merged, registry, without={*unusable, *registry.online_methods.items})
    return MethodChoice(merged, methods, unavailable)


def _merged(
    name: str, model: type[Settings], stored: Mapping[str, Any], given: Mapping[str, Any], source: Source
) -> dict[str, Any]:
    """The stored options under the given ones, with the stored files found again. InputError if they are unusable."""
    table = {**stored, **given}
    for key, paths in paths_in(model.parse(table, name)).items():
        if key not in given:
            found = [str(_find(path, source.path, f"{name}.{key}")) for path in paths]
            table[key] = found if isinstance(table.get(key), list) or len(found) > 1 else found[0]
    return table


def _find(stored: Path, run_file: Path, option: str) -> Path:
    """A file that the run named: at its stored path, or else beside the run file."""
    if os.path.exists(stored):  # noqa: PTH110 (Path.exists raises in a folder that may not be read)
        return stored
    for name in (stored.name, stored.name + SUFFIX):
        beside = run_file.parent / name
        if stored.name and beside.exists() and not beside.samefile(run_file):
            return beside
    raise InputError(f"there is no file {stored}, nor one of that name beside the run file. Give it as {option}.")
