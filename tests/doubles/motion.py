"""What the motion contract needs of a driver's test rig."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from stirwell.api import MotionDriver


@dataclass
class MotionRig:
    """A controller, real or doubled, with endless axes on it that turn at some 100°/s."""

    driver: MotionDriver
    table: dict
    """For `driver.settings`."""
    true_angles_deg: Callable[[], list[float]]
    """Where the shafts stand, from the rig's own count. 0° is where the switch closes, for an axis that has one."""
    is_moving: Callable[[], bool]
    unplug: Callable[[], None] | None
    """The controller stops answering."""
    resolution_deg: float = 0.1

    def open(self, supervisor=None):
        return self.driver.open(self.driver.settings.parse(self.table, ""), supervisor or Operator())


class Operator:
    """A supervisor that notes what it hears, and does at once what it is asked."""

    def __init__(self):
        self.reports = []
        self.requests = []
        self.losses = []
        self.slips = []

    def report(self, interlock, tripped):
        self.reports.append((interlock, tripped))

    def lost(self, error):
        self.losses.append(error)

    def slipped(self, message):
        self.slips.append(message)

    async def ask(self, request):
        self.requests.append(request)
        await asyncio.sleep(0)
