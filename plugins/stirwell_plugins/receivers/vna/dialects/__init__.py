"""The built-in dialects, and the reading of these and of a user's own."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from stirwell.api import DeviceError, InputError, read_text
from stirwell_plugins.receivers.vna.dialect import Dialect, matches

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def read_dialect(path: Path) -> Dialect:
    try:
        return Dialect.parse(_table(path), "")
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None


@cache
def built_in(name: str) -> Dialect:
    return read_dialect(_built_in_path(name))


def dialect_for(identity: str) -> Dialect:
    for dialect in map(built_in, BUILT_IN):
        if dialect.identity and matches(dialect.identity, identity):
            return dialect
    raise DeviceError(
        f'the instrument calls itself "{identity[:80]}", which no dialect knows. Check vna.resource, '
        f"or set vna.dialect to a .toml file or to one of {', '.join(BUILT_IN)}."
    )


def _built_in_path(name: object) -> Path:
    if not isinstance(name, str) or name not in BUILT_IN:
        raise InputError(f'there is no built-in dialect "{name}". The choices are: {", ".join(BUILT_IN)}.')
    return BUILT_IN[name]


def _table(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not TOML: {error}.") from None
    if table.get("version") != 1:
        raise InputError("version: this Stirwell reads dialects of version 1. Begin the file with version = 1.")
    if "extends" not in table:
        return table
    try:
        base = _built_in_path(table.pop("extends"))
    except InputError as error:
        raise InputError(f"extends: {error}") from None
    return _merged(_table(base), table)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, other values replace, and an empty string removes."""
    merged = base | changes
    for key, value in changes.items():
        if value == "" and key in base:
            del merged[key]
        elif isinstance(value, dict):
            merged[key] = _merged(base[key] if isinstance(base.get(key), dict) else {}, value)
    return merged
