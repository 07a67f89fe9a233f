"""What can go wrong in a chamber, for the guards to find."""

import math
from dataclasses import dataclass

_SWING_HZ = 3.0
_SWING_DECAY_S = 0.15


@dataclass(frozen=True)
class Fault:
    """One fault: when it begins, how long it lasts, and what it does to the sweeps."""

    summary: str
    after: int = 0
    """The sweeps, checks included, that are taken before it begins."""
    lasts: float = math.inf
    stalled: tuple[int, ...] = ()
    """The axes that no longer follow their pulses."""
    frozen: bool = False
    gain_db: float = 0.0
    """The change in the signal. The receiver's noise stays."""
    drift_db: float = 0.0
    drift_deg: float = 0.0
    """The level and the phase drift by this much with each sweep."""
    other_field: bool = False
    swing_deg: float = 0.0

    def holds(self, sweep: int) -> bool:
        return self.after <= sweep < self.after + self.lasts

    def gain(self, sweep: int) -> complex:
        since = sweep - self.after
        turn = math.radians(self.drift_deg * since)
        return complex(10 ** ((self.gain_db + self.drift_db * since) / 20) * complex(math.cos(turn), math.sin(turn)))

    def swing(self, since_last_step_s: float) -> float:
        """How far a stirrer is from its resting angle, in degrees."""
        decay = math.exp(-since_last_step_s / _SWING_DECAY_S)
        return self.swing_deg * decay * math.cos(2 * math.pi * _SWING_HZ * since_last_step_s)


HEALTHY = Fault("nothing is wrong", lasts=0)

FAULTS = {
    "stall": Fault("both stirrers stall in mid-run", after=30, stalled=(0, 1)),
    "stall-one": Fault("one stirrer of two stalls after homing", after=1, stalled=(1,)),
    "frozen": Fault("the VNA repeats its trace from mid-run", after=30, frozen=True),
    "dead-sweep": Fault("one sweep holds only noise", after=30, lasts=1, gain_db=-200),
    "loose-cable": Fault("the signal is 8 dB above the noise", gain_db=-52),
    "drift": Fault("the level sinks by 0.01 dB with each sweep", drift_db=-0.01),
    "door": Fault("a door opens in mid-run", after=30, gain_db=-1.5, other_field=True),
    "swing": Fault("the stirrers swing after each move", swing_deg=4),
}
