"""One Stirwell to a pin, on the whole computer.

The lock of a pin is the name of an abstract Unix socket. Such a name is no file, so it is the same for every user, in
every folder and under systemd's PrivateTmp, and the kernel frees it when its holder ends, however that happens.
"""

import errno
import hashlib
import json
import socket
import sys
from collections.abc import Mapping

# These adjust rpi-lgpio, lgpio and Python's temporary files. With any values, the pins are still the Pi's own.
_SAME_PINS_VARIABLES = ("RPI_LGPIO_", "LG_", "TMPDIR")


def board_name(library: str, environment: Mapping[str, str]) -> str:
    """Name a set of pins. Another library, or one that its environment points elsewhere, drives other pins."""
    telling = sorted(item for item in environment.items() if not item[0].startswith(_SAME_PINS_VARIABLES))
    return hashlib.sha256(json.dumps([library, telling]).encode()).hexdigest()[:16]


class PinLocks:
    """Locks that are held for as long as this object lives."""

    def __init__(self, board: str) -> None:
        self._board = board
        self._held: list[socket.socket] = []

    def take(self, pin: int) -> bool:
        """Lock a pin. False if another process holds it."""
        if sys.platform != "linux":  # no other system has abstract sockets, or a Pi's pins
            return True
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0stirwell/gpio/{self._board}/{pin}")
        except OSError as error:
            lock.close()
            if error.errno != errno.EADDRINUSE:
                raise
            return False
        self._held.append(lock)
        return True
