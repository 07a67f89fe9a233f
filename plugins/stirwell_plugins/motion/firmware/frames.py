"""The firmware's wire format, without I/O. firmware/protocol.h is the other half, and docs/firmware.md explains it."""

import struct
from binascii import crc_hqx
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from enum import IntEnum, IntFlag
from typing import Final, Self

VERSION = 1
BAUD = 115200
TICK_S = 50e-6
CHANNELS: Final = ("x", "y", "z")
FARTHEST_STEP = 2**30 - 1
TOP_ACCELERATION_STEPS_S2 = 1e9

_END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
_WATCHDOG_RESET = 0x08  # the bit WDRF of the AVR's register MCUSR
_CRC_START = 0xFFFF
_CRC_SIZE = 2
_LONGEST_FRAME = 192
_HEADER = struct.Struct("<BBIH")
_STATUS = struct.Struct("<4B4i")


class Command(IntEnum):
    OPEN = 1
    POLL = 2
    MOVE = 3
    SEEK = 4
    HALT = 5
    CLOSE = 6


class Verdict(IntEnum):
    ACCEPTED = 0x80
    WRONG_VERSION = 0x81
    NO_SESSION = 0x82
    INVALID = 0x83
    BUSY = 0x84


class Cut(IntEnum):
    """What ended the latest move or seek early."""

    NOTHING = 0
    HOST = 1
    STOP = 2
    DOOR = 3
    SILENCE = 4


class Flag(IntFlag):
    MOVING = 1
    STOPPED = 2
    DOOR_OPEN = 4
    ENDED = 8
    EDGE_FOUND = 16


@dataclass(frozen=True)
class Frame:
    kind: int
    """A Command, or in a reply a Verdict."""
    session: int
    sequence: int
    body: bytes = b""
    version: int = VERSION

    def encode(self) -> bytes:
        message = _HEADER.pack(self.version, self.kind, self.session, self.sequence) + self.body
        return _END + _escape(message + crc_hqx(message, _CRC_START).to_bytes(_CRC_SIZE, "big")) + _END

    def answers(self, request: "Frame") -> bool:
        return self.kind >= Verdict.ACCEPTED and (self.session, self.sequence) == (request.session, request.sequence)


class Decoder:
    """Bytes in, sound frames out. All else is dropped."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Frame]:
        *finished, unfinished = (self._unfinished + data).split(_END)
        self._unfinished = unfinished[: _LONGEST_FRAME + 1]
        return [frame for escaped in finished if (frame := _decode(escaped))]


def _escape(message: bytes) -> bytes:
    return message.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END)


def _decode(escaped: bytes) -> Frame | None:
    message = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    if len(escaped) > _LONGEST_FRAME or len(message) < _HEADER.size + _CRC_SIZE:
        return None
    if _escape(message) != escaped or crc_hqx(message, _CRC_START) != 0:
        return None
    version, kind, session, sequence = _HEADER.unpack_from(message)
    return Frame(kind, session, sequence, message[_HEADER.size : -_CRC_SIZE], version)


@dataclass(frozen=True)
class MotorSetup:
    """The defaults describe a channel without a motor."""

    speed_steps_s: float = 0.0
    acceleration_steps_s2: float = 0.0
    pulse_ticks: int = 0
    dir_setup_ms: int = 0
    reversed: bool = False


def open_body(
    motors: Sequence[MotorSetup], *, silence_ms: int, enable_delay_ms: int, enable_level: int, has_door: bool
) -> bytes:
    board = struct.pack("<HHBB", silence_ms, enable_delay_ms, enable_level, has_door)
    return board + b"".join(struct.pack("<ffBBB", *astuple(motor)) for motor in motors)


def move_body(targets: Sequence[int]) -> bytes:
    return struct.pack("<3i", *targets)


def seek_body(channel: int, level: int, debounce_ticks: int, target: int, speed_steps_s: float) -> bytes:
    return struct.pack("<BBHif", channel, level, debounce_ticks, target, speed_steps_s)


@dataclass(frozen=True)
class Status:
    """The body of every reply."""

    flags: Flag
    cut: Cut
    door_openings: int
    reset_by_watchdog: bool
    positions: tuple[int, ...]
    edge: int | None

    @classmethod
    def decode(cls, body: bytes) -> Self:
        """Read a reply's body. Raises ValueError if it is no status."""
        if len(body) != _STATUS.size:
            raise ValueError(f"a status has {_STATUS.size} bytes, not {len(body)}")
        flags, cut, door_openings, mcusr, *positions, edge = _STATUS.unpack(body)
        found = edge if flags & Flag.EDGE_FOUND else None
        return cls(Flag(flags), Cut(cut), door_openings, bool(mcusr & _WATCHDOG_RESET), tuple(positions), found)
