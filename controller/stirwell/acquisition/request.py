"""Making a request complete and independent of the folder that it was given in, before any device is touched."""

import contextlib
from pathlib import Path
from typing import Any

from stirwell.acquisition.route import DEFAULT_PLAN
from stirwell.api import InputError
from stirwell.config import Config, Options, check_options, paths_in
from stirwell.recorded.methods import choose_methods
from stirwell.registry import Registry
from stirwell.statistics.goal import choose_parameter, coverage_factor, standard_target, time_limit_s
from stirwell.store.schema import SUFFIX
from stirwell_protocol import Request
from stirwell_protocol.topics import check_name


def complete_request(request: Request, config: Config, registry: Registry) -> Request:
    """The request with the configuration's defaults filled in, after every check that needs no device."""
    if request.target is not None:
        standard_target(request.target, coverage_factor(request))
    time_limit_s(request)
    completed = request.model_copy(
        update={
            "plan": registry.plans.named(request.plan or DEFAULT_PLAN).name,
            "options": merged(config.options, request.options),
            "parameter": choose_parameter(request.parameter, config.vna.parameters),
            "volume": config.volume_m3 if request.volume is None else request.volume,
        }
    )
    choose_methods(completed, registry)
    return completed


def merged(defaults: Options, given: Options) -> dict[str, dict[str, Any]]:
    """Both sets of options, key by key. Those that are given win."""
    names = sorted(defaults.keys() | given.keys())
    return {name: {**defaults.get(name, {}), **given.get(name, {})} for name in names}


def locate_files(request: Request, config: Config, registry: Registry, *, may_name_files: bool) -> Request:
    """The request with an absolute path for each option that names a file, or one of the chamber's runs by its id.

    A command may name only runs, since whoever can reach the broker must not have the daemon read its other files.
    """
    options = merged({}, request.options)
    for name, settings in check_options(request.options, registry).items():
        for key, paths in paths_in(settings).items():
            located = [
                _run_file(path, config) or (path.expanduser().absolute() if may_name_files else None) for path in paths
            ]
            if None in located:
                raise InputError(
                    "this chamber has no such run, and a command may not name a file. Give the id of one of its runs, "
                    f"or set options.{name}.{key} in the configuration."
                )
            options[name][key] = str(located[0]) if len(located) == 1 else list(map(str, located))
    return request.model_copy(update={"options": options})


def _run_file(run_id: Path, config: Config) -> Path | None:
    with contextlib.suppress(ValueError):
        if (path := config.directory / f"{check_name(str(run_id))}{SUFFIX}").is_file():
            return path
    return None
