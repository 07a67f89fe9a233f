"""Two axes with home switches, a door and an emergency stop, on the simulated board."""

import contextlib
import os
import signal
import time
from dataclasses import replace

from stirwell_plugins.motion.gpio import driver as gpio
from stirwell_plugins.simulator.board import ENVIRONMENT_KEY, Board
from tests.doubles.motion import MotionRig

STEP_PINS, HOME_PINS, ENABLE, DOOR, STOP = (5, 17), (12, 13), 22, 19, 26
STEPS_PER_DEGREE = 4


@contextlib.contextmanager
def rig(folder, stands_deg=(-30, 340), switch_deg=4, **axis_keys):
    board, opened = Board.create(folder / "board"), []
    axes = []
    for step_pin, home_pin, angle_deg in zip(STEP_PINS, HOME_PINS, stands_deg, strict=True):
        board.wire(step_pin, step_pin + 1, ENABLE)
        board.wire_switch(home_pin, step_pin, 360 * STEPS_PER_DEGREE, switch_deg * STEPS_PER_DEGREE)
        board.turn_by_hand(step_pin, angle_deg * STEPS_PER_DEGREE)
        pins = {"step_pin": step_pin, "dir_pin": step_pin + 1, "enable_pin": ENABLE, "home_pin": home_pin}
        drive = {"steps_per_degree": STEPS_PER_DEGREE, "speed": "300 deg/s", "acceleration": "3000 deg/s2"}
        axes.append({"name": f"axis {step_pin}", **pins, **drive, **axis_keys})
    for pin in (DOOR, STOP):
        board.set_contact(pin, closed=True)

    @contextlib.asynccontextmanager
    async def open_and_remember(settings, supervisor):
        async with gpio.open_gpio(settings, supervisor) as motion:
            opened.append(motion._generator._process.pid)
            yield motion

    def is_moving():
        last_steps_s = [board.last_step_s(pin) for pin in STEP_PINS]
        time.sleep(0.03)
        return last_steps_s != [board.last_step_s(pin) for pin in STEP_PINS]

    rig = MotionRig(
        replace(gpio.stirwell_motion_drivers()[0], open=open_and_remember),
        {
            "axes": axes,
            "door_pin": DOOR,
            "stop_pin": STOP,
            "enable_delay": "1 ms",
            "library": "stirwell_plugins.simulator.gpio",
            "environment": {ENVIRONMENT_KEY: str(board.path)},
        },
        lambda: [board.steps(pin) / STEPS_PER_DEGREE for pin in STEP_PINS],
        is_moving,
        lambda: os.kill(opened[-1], signal.SIGKILL),
    )
    rig.board = board
    yield rig
