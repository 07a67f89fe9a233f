"""The built-in dialects, and the reading of these and of a user's own."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from stirwell.api import DeviceError, InputError, read_text
from stirwell_plugins.receivers.vna.dialect import Dialect, fill_address, matches

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def read_dialect(path: Path) -> Dialect:
    try:
        dialect = Dialect.parse(_table(path), "")
        if dialect.fallback:
            _built_in_path(dialect.fallback.dialect)
        return dialect
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None


@cache
def built_in(name: str) -> Dialect:
    return read_dialect(_built_in_path(name))


def dialect_for(identity: str) -> Dialect:
    """The built-in dialect for an answer to *IDN?. An instrument that none of them lists is refused by its name."""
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
    """The file's keys, merged into those of the dialect that it extends."""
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
    merged = dict(base)
    # A file may name a setting as it is sent to channel 1: "SENS1:SWE:MODE" for "SENS{channel}:SWE:MODE".
    base_keys = {fill_address(key, channel=1): key for key in base}
    for written_key, value in changes.items():
        key = base_keys.get(written_key, written_key)
        if value == "" and key in base:
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merged(base[key] if isinstance(base.get(key), dict) else {}, value)
        else:
            merged[key] = value
    return merged
