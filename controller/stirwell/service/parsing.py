"""Turning a payload into a command, or into an error that says what is wrong with it."""

import contextlib
import math
from typing import Any

from pydantic import ValidationError

from stirwell.api import InputError
from stirwell.api.settings import explain, unknown_name
from stirwell_protocol.codec import Codec
from stirwell_protocol.commands import LARGEST_BYTES, STOPS, Command
from stirwell_protocol.topics import check_name

_DEEPEST = 8
_LARGEST_STOP_BYTES = 4 * LARGEST_BYTES


def unpack(payload: bytes, codec: Codec) -> dict[str, Any]:
    """The payload's map. A stop gets through even if it is somewhat too large."""
    if len(payload) <= _LARGEST_STOP_BYTES:
        table = codec.unpack(payload)
        if len(payload) <= LARGEST_BYTES or table.get("command") in STOPS:
            return table
    raise InputError(f"a command may hold {LARGEST_BYTES} bytes, and this one has {len(payload)}.")


def parse(table: dict[str, Any]) -> Command:
    if unknown := [key for key in table if key not in Command.model_fields]:
        raise InputError(unknown_name("key", str(unknown[0])[:64], Command.model_fields))
    _check_values(table, _DEEPEST)
    try:
        return Command.model_validate(table)
    except ValidationError as error:
        raise explain(error, "") from None


def sound_name(table: dict[str, Any], key: str) -> str | None:
    """The `client` or the `run_id` of a command that may be faulty, if that key at least is sound."""
    with contextlib.suppress(ValueError, TypeError, KeyError):
        return check_name(table[key])
    return None


def sound_id(table: dict[str, Any]) -> str | None:
    """The `id` of a command that may be faulty, for its reply."""
    command_id = table.get("id")
    return command_id[:128] if isinstance(command_id, str) and _is_plain(command_id) else None


def _check_values(value: object, depth: int) -> None:
    """Allow only what JSON and msgpack both hold, since a request is stored as the one and sent as the other."""
    if isinstance(value, dict | list):
        if not depth:
            raise InputError(f"a command may be nested {_DEEPEST} levels deep at most.")
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            _check_values(item, depth - 1)
    elif not _is_plain(value):
        raise InputError("a command may hold only UTF-8 text, finite numbers of 64 bits, lists and maps.")


def _is_plain(value: object) -> bool:
    if isinstance(value, str):
        return value.encode(errors="replace").decode() == value
    if isinstance(value, float):
        return math.isfinite(value)
    return value is None or (isinstance(value, int) and abs(value) < 2**63)
