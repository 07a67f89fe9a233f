"""Messages to and from msgpack, and their JSON twins."""

import base64
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgpack
from pydantic import BaseModel

from stirwell_protocol.messages import VERSION, Event, Message, Progress, Reply, Result, Started, State, SweepTaken

MODELS: dict[str, type[Message]] = {model.kind: model for model in (State, Progress, SweepTaken, Event, Result, Reply)}

_VALUES_IN_A_PIECE = 500
_CONTAINERS = (BaseModel, dict, list, tuple)
_JSON_ENCODER = json.JSONEncoder(separators=(",", ":"), default=lambda raw: base64.b64encode(raw).decode())


class ProtocolError(Exception):
    """A payload that is not a message of this version, a broker out of reach, or a chamber that is gone."""


@dataclass(frozen=True)
class Codec:
    """One of the two encodings."""

    name: str
    prefix: str
    """What its topics have between the chamber's name and the kind."""
    dump: Callable[[dict[str, Any]], bytes]
    load: Callable[[bytes], Any]
    encode_in_pieces: Callable[[BaseModel], Iterator[bytes]]
    """Gives the bytes of `encode` in pieces that are each quick to make, so that the caller can pause between them."""

    def encode(self, message: BaseModel) -> bytes:
        return self.dump(message.model_dump())

    def unpack(self, payload: bytes) -> dict[str, Any]:
        """The map in a payload, or ProtocolError."""
        try:
            table = self.load(payload)
        except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
            table = None
        if not isinstance(table, dict):
            raise ProtocolError(f"the payload is not a {self.name} map.")
        return table


def _dump_json(value: Any) -> bytes:
    return _JSON_ENCODER.encode(value).encode()


def _json_pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, BaseModel):
        value = dict(value)
    if _is_one_piece(value):
        yield _dump_json(value)
    elif isinstance(value, dict):
        yield b"{"
        for index, (key, item) in enumerate(value.items()):
            if index:
                yield b","
            yield _dump_json(str(key)) + b":"
            yield from _json_pieces(item)
        yield b"}"
    else:
        yield b"["
        for index, stretch in enumerate(_stretches(value)):
            if index:
                yield b","
            if _is_one_piece(stretch):
                yield _dump_json(stretch)[1:-1]  # without its brackets
            else:
                yield from _json_pieces(stretch[0])
        yield b"]"


def _msgpack_pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, BaseModel):
        value = dict(value)
    packer = msgpack.Packer()
    if _is_one_piece(value):
        yield packer.pack(value)
    elif isinstance(value, dict):
        yield packer.pack_map_header(len(value))
        for key, item in value.items():
            yield packer.pack(key)
            yield from _msgpack_pieces(item)
    else:
        yield packer.pack_array_header(len(value))
        for stretch in _stretches(value):
            if _is_one_piece(stretch):
                yield packer.pack(stretch).removeprefix(packer.pack_array_header(len(stretch)))
            else:
                yield from _msgpack_pieces(stretch[0])


def _is_one_piece(value: Any) -> bool:
    """Whether it is a single value, or a short list or map of single values."""
    if not isinstance(value, _CONTAINERS):
        return True
    items: Any = value.values() if isinstance(value, dict) else value
    return len(items) <= _VALUES_IN_A_PIECE and not any(issubclass(kind, _CONTAINERS) for kind in set(map(type, items)))


def _stretches(items: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """Cut a list into parts that are either one piece, or hold one item."""
    for start in range(0, len(items), _VALUES_IN_A_PIECE):
        stretch = items[start : start + _VALUES_IN_A_PIECE]
        if _is_one_piece(stretch):
            yield stretch
        else:
            yield from ([item] for item in stretch)


MSGPACK = Codec("msgpack", "", msgpack.packb, msgpack.unpackb, _msgpack_pieces)
JSON = Codec("JSON", "json/", _dump_json, json.loads, _json_pieces)


def decode(kind: str, payload: bytes) -> Message:
    """The message in a msgpack payload from the topic of that kind, or ProtocolError."""
    table = MSGPACK.unpack(payload)
    if table.get("version") != VERSION:
        raise ProtocolError(f"the chamber speaks version {table.get('version')!r:.20}, this client {VERSION}. Upgrade.")
    is_started = kind == "event" and table.get("code") == "started"
    model = Started if is_started else MODELS[kind]
    try:
        return model.model_validate(table)
    except ValueError as error:
        raise ProtocolError(f"a malformed {kind} message arrived: {error}") from None
