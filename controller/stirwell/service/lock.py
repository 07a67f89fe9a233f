"""One process for each chamber: two would pulse the same pins, and obey the same commands."""

import asyncio
import contextlib
import fcntl
import os
import pwd
import secrets
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import aiomqtt

from stirwell.api import DeviceError
from stirwell_protocol import ProtocolError
from stirwell_protocol.broker import Broker
from stirwell_protocol.codec import MSGPACK
from stirwell_protocol.topics import Topics

_TWIN_ANSWER_S = 2.0


class LockError(DeviceError):
    """Another process holds the lock, or its folder cannot be written."""


def lock_chamber(directory: Path, chamber: str) -> contextlib.AbstractContextManager[TextIO]:
    """Gives the lock's file. A daemon writes its broker's URL there, so that commands on this computer find it."""
    taken = f'another Stirwell drives chamber "{chamber}". Command that one with stirwell start, or end it.'
    return _lock(_lock_file(directory, chamber), taken, "Change storage.directory.")


def lock_mirror(folder: Path) -> contextlib.AbstractContextManager[TextIO]:
    taken = f"another mirror writes to {folder}. End it, or choose another folder."
    return _lock(folder / ".lock", taken, "Choose another folder.")


@contextlib.contextmanager
def _lock(path: Path, taken: str, remedy: str) -> Iterator[TextIO]:
    """Lock a file, and empty it. The kernel lets go of the lock when its holder dies, so it is never stale."""
    with contextlib.ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(path.open("a", buffering=1))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            file.truncate(0)
        except BlockingIOError:
            raise LockError(taken) from None
        except OSError as error:
            owner = _wrong_owner(path) if isinstance(error, PermissionError) else ""
            raise LockError(f"{path.parent} cannot hold run files ({error.strerror}). {owner}{remedy}") from None
        yield file


def _wrong_owner(path: Path) -> str:
    """A sentence on whose file or folder is in the way, as after one command under sudo. Empty if it is our own."""
    with contextlib.suppress(OSError, KeyError):  # a user may have no name
        blocking = next(part for part in (path, *path.absolute().parents) if os.path.exists(part))  # noqa: PTH110
        if blocking.stat().st_uid != os.geteuid():
            user = pwd.getpwuid(os.geteuid()).pw_name
            return (
                f"{blocking} belongs to the user {blocking.owner()}. If a command under sudo left it there, "
                f"run: sudo chown -R {user} {shlex.quote(str(path.parent))}. Otherwise: "
            )
    return ""


def _lock_file(directory: Path, chamber: str) -> Path:
    return directory / f".{chamber}.lock"


def broker_of_daemon(directory: Path, chamber: str) -> str | None:
    """The URL at which the daemon that holds the chamber's lock takes commands. None if no daemon holds it."""
    with contextlib.suppress(OSError), _lock_file(directory, chamber).open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read().strip() or None
    return None


async def require_no_twin(broker: Broker, chamber: str) -> None:
    """Raise if another daemon serves this chamber at the broker. The lock cannot see one in another folder."""
    topics = Topics(chamber)
    name = f"probe-{secrets.token_hex(6)}"
    with contextlib.suppress(aiomqtt.MqttError, ProtocolError, TimeoutError):
        async with broker.client() as mqtt, asyncio.timeout(_TWIN_ANSWER_S):
            await mqtt.subscribe([(topics.of(kind), 1) for kind in ("state", "query", f"reply/{name}")])
            await mqtt.publish(topics.of("query"), MSGPACK.dump({"command": "status", "client": name}), qos=1)
            suspected = False
            async for packet in mqtt.messages:
                match topics.kind(packet.topic.value):
                    case "state" if packet.payload:
                        suspected = MSGPACK.unpack(packet.payload).get("state") != "offline"
                    case "query" if not suspected:  # our own, which a retained state would have come before
                        return
                    case str(kind) if kind.startswith("reply/"):
                        raise DeviceError(
                            f'another Stirwell serves a chamber "{chamber}" at {broker}. End it, or rename this one.'
                        )
