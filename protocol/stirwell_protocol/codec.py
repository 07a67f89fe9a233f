"""Messages to and from msgpack."""

from typing import Any

import msgpack
from pydantic import BaseModel

from stirwell_protocol.messages import VERSION, Event, Message, Progress, Reply, Result, Started, State, SweepTaken

_MODELS: dict[str, type[Message]] = {model.kind: model for model in (State, Progress, SweepTaken, Event, Result, Reply)}


class ProtocolError(Exception):
    """A payload that is not a message of this version, a broker out of reach, or a chamber that is gone."""


def encode(message: BaseModel) -> bytes:
    return bytes(msgpack.packb(message.model_dump()))


def unpack(payload: bytes) -> dict[str, Any]:
    try:
        table = msgpack.unpackb(payload)
    except (ValueError, TypeError, msgpack.UnpackException):
        table = None
    if not isinstance(table, dict):
        raise ProtocolError("the payload is not a msgpack map.")
    return table


def decode(kind: str, payload: bytes) -> Message:
    table = unpack(payload)
    if table.get("version") != VERSION:
        raise ProtocolError(f"the chamber speaks version {table.get('version')}, this client {VERSION}. Upgrade it.")
    try:
        return (Started if table.get("code") == "started" else _MODELS[kind]).model_validate(table)
    except ValueError as error:
        raise ProtocolError(f"a malformed {kind} message arrived: {error}") from None
