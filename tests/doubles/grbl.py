"""A grbl board on a pty, set up for three stirrers with home switches."""

import contextlib
from dataclasses import dataclass

from stirwell_plugins.motion.grbl.driver import stirwell_motion_drivers
from tests.doubles.grbl_board import Board
from tests.doubles.motion import MotionRig
from tests.doubles.wire import Wire

ROTARY = {1: 255, 22: 1, 24: 1800, 25: 6000, 27: 2}
ROTARY |= {row + n: value for row, value in ((100, 10), (110, 9000), (120, 3000), (130, 360)) for n in range(3)}
AXIS = {"speed": "150 deg/s", "acceleration": "3000 deg/s2"}


@dataclass
class GrblRig(MotionRig):
    board: Board = None
    wire: Wire = None


@contextlib.contextmanager
def rig(folder, axes=({"home": True},) * 3, settings=(), options="V", pace=1.0, make=Board):
    """`axes` holds further keys for X, Y and Z, and `settings` what differs in the EEPROM."""
    board = make(ROTARY | dict(settings), options)
    board.shafts, board.switches = [-120, -70, -40], [0, 0, 0]
    tables = [{"name": channel, "channel": channel, **AXIS, **keys} for channel, keys in zip("xyz", axes, strict=False)]
    with Wire(board, pace) as wire:
        yield GrblRig(
            *stirwell_motion_drivers(),
            {"port": wire.address, "axes": tables},
            lambda: [board.shafts[n] / board.settings[100 + n] for n in range(len(tables))],
            lambda: board.moving,
            wire.unplug,
            board=board,
            wire=wire,
        )
