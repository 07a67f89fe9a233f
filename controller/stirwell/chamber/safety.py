"""The chamber's safety states and every transition between them. Nothing here does I/O or waits.

The state has three parts, which change independently: who may be in the room, whether an operator has paused, and
what has become of the present job. Each event goes to all three.
"""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from stirwell.api.errors import RefusedError


class Room(StrEnum):
    """What is known of the people in the chamber. The protocol's `state` message carries these values."""

    OPENING = "opening"
    """Stirwell has just started, and not every controller has answered."""
    EMPTY = "empty"
    DOOR_OPEN = "door_open"
    OCCUPIED = "occupied"
    """The door is shut, but nobody has said since that the chamber is empty."""
    MANUAL_STEP = "manual_step"
    MANUAL_STEP_DOOR_OPEN = "manual_step_door_open"
    UNKNOWN = "unknown"
    """A controller is lost, and with it what it knew of the door and the emergency stop."""
    EMERGENCY_STOP = "emergency_stop"
    """Latched: releasing the button does not clear it."""


class Hold(Enum):
    RELEASED = auto()
    PAUSED = auto()


class Work(Enum):
    NO_JOB = auto()
    RUNNING = auto()
    ATTENDED = auto()
    """A job that a person watches, such as a jog. It never carries on after a stop."""
    ABORTED = auto()
    """The job is winding down, and can move nothing more."""


class Event(Enum):
    START = auto()
    """A job was asked for with none before it. Whoever asks vouches for an empty chamber, as with `continue`."""
    PAUSE = auto()
    CONTINUE = auto()
    ABORT = auto()
    ASK = auto()
    CONFIRM = auto()
    RESET = auto()
    DOOR_OPENED = auto()
    DOOR_SHUT = auto()
    STOP_TRIPPED = auto()
    CONTROLLER_LOST = auto()
    CONTROLLERS_ANSWERED = auto()
    RESTARTED_WHILE_OCCUPIED = auto()
    """The last daemon died while its job was held, or while a person was asked in."""
    JOB_BEGAN = auto()
    ATTENDED_JOB_BEGAN = auto()
    JOB_ENDED = auto()


STOP_TRIPPED = "the emergency stop has tripped, or its wire is broken."
DOOR_IS_OPEN = "the door is open, or the wire to its switch is broken."

_CLOSE_THE_DOOR = f"{DOOR_IS_OPEN} Close it first."
_RELEASE_THE_STOP = f"{STOP_TRIPPED} Release it. A daemon then needs: stirwell reset."
_NO_CONTROLLER = "a controller does not answer, so the door and the emergency stop are unknown."

Transitions = dict[Room | Hold | Work, dict[Event, Room | Hold | Work]]

_FAULTS: dict[Event, Room | Hold | Work] = {
    Event.STOP_TRIPPED: Room.EMERGENCY_STOP,
    Event.CONTROLLER_LOST: Room.UNKNOWN,
}

TRANSITIONS: Transitions = {
    Room.OPENING: {
        Event.CONTROLLERS_ANSWERED: Room.EMPTY,
        Event.DOOR_OPENED: Room.UNKNOWN,
        Event.RESTARTED_WHILE_OCCUPIED: Room.UNKNOWN,
        Event.STOP_TRIPPED: Room.EMERGENCY_STOP,
    },
    Room.EMPTY: {
        Event.DOOR_OPENED: Room.DOOR_OPEN,
        Event.ASK: Room.MANUAL_STEP,
        Event.RESTARTED_WHILE_OCCUPIED: Room.OCCUPIED,
        **_FAULTS,
    },
    Room.DOOR_OPEN: {
        Event.DOOR_SHUT: Room.OCCUPIED,
        Event.ASK: Room.MANUAL_STEP_DOOR_OPEN,
        **_FAULTS,
    },
    Room.OCCUPIED: {
        Event.CONTINUE: Room.EMPTY,
        Event.START: Room.EMPTY,
        Event.DOOR_OPENED: Room.DOOR_OPEN,
        Event.ASK: Room.MANUAL_STEP,
        **_FAULTS,
    },
    Room.MANUAL_STEP: {
        Event.CONFIRM: Room.EMPTY,
        Event.DOOR_OPENED: Room.MANUAL_STEP_DOOR_OPEN,
        Event.ABORT: Room.OCCUPIED,
        Event.JOB_ENDED: Room.OCCUPIED,
        **_FAULTS,
    },
    Room.MANUAL_STEP_DOOR_OPEN: {
        Event.DOOR_SHUT: Room.MANUAL_STEP,
        Event.ABORT: Room.DOOR_OPEN,
        Event.JOB_ENDED: Room.DOOR_OPEN,
        **_FAULTS,
    },
    Room.UNKNOWN: {
        Event.CONTROLLERS_ANSWERED: Room.OCCUPIED,
        Event.STOP_TRIPPED: Room.EMERGENCY_STOP,
    },
    Room.EMERGENCY_STOP: {
        Event.RESET: Room.UNKNOWN,
    },
    Hold.RELEASED: {
        Event.PAUSE: Hold.PAUSED,
    },
    Hold.PAUSED: {
        Event.CONTINUE: Hold.RELEASED,
        Event.START: Hold.RELEASED,
    },
    Work.NO_JOB: {
        Event.JOB_BEGAN: Work.RUNNING,
        Event.ATTENDED_JOB_BEGAN: Work.ATTENDED,
    },
    Work.RUNNING: {
        Event.ABORT: Work.ABORTED,
        Event.STOP_TRIPPED: Work.ABORTED,
        Event.CONTROLLER_LOST: Work.ABORTED,
        Event.JOB_ENDED: Work.NO_JOB,
    },
    Work.ATTENDED: {
        Event.ABORT: Work.ABORTED,
        Event.PAUSE: Work.ABORTED,
        Event.DOOR_OPENED: Work.ABORTED,
        Event.STOP_TRIPPED: Work.ABORTED,
        Event.CONTROLLER_LOST: Work.ABORTED,
        Event.JOB_ENDED: Work.NO_JOB,
    },
    Work.ABORTED: {
        Event.JOB_ENDED: Work.NO_JOB,
    },
}
"""For each state, the events that change it. Any other event leaves it as it is."""

HINDRANCES = {
    Room.OPENING: _NO_CONTROLLER,
    Room.DOOR_OPEN: _CLOSE_THE_DOOR,
    Room.MANUAL_STEP_DOOR_OPEN: _CLOSE_THE_DOOR,
    Room.UNKNOWN: _NO_CONTROLLER,
    Room.EMERGENCY_STOP: _RELEASE_THE_STOP,
}
"""Why nobody may start, continue or confirm in these states."""

STOPS = frozenset({Event.PAUSE, Event.ABORT, Event.ASK, Event.DOOR_OPENED, Event.STOP_TRIPPED, Event.CONTROLLER_LOST})
"""Each of these halts every controller, and overrules the commands that arrived before it and have not yet acted."""


def require_allowed(event: Event, room: Room) -> None:
    """Raise RefusedError if a person may not give this command while the room is in this state."""
    if event in (Event.START, Event.CONTINUE, Event.CONFIRM) and room in HINDRANCES:
        raise RefusedError(HINDRANCES[room])
    if event is Event.CONFIRM and room is not Room.MANUAL_STEP:
        raise RefusedError("nobody has been asked to do anything.")
    if event is Event.RESET and room is not Room.EMERGENCY_STOP:
        raise RefusedError("the emergency stop has not tripped.")


@dataclass(frozen=True)
class Safety:
    """The safety state at one moment."""

    room: Room = Room.OPENING
    hold: Hold = Hold.RELEASED
    work: Work = Work.NO_JOB
    stops: int = 0
    """How many stops there have been. It shows whether one came while a command was waiting for its turn."""

    def after(self, event: Event) -> "Safety":
        """The state that follows the event. Raises RefusedError for a command that does not fit this state."""
        require_allowed(event, self.room)
        room, hold, work = (TRANSITIONS[part].get(event, part) for part in (self.room, self.hold, self.work))
        return Safety(Room(room.value), Hold(hold), Work(work), self.stops + (event in STOPS))

    @property
    def may_move(self) -> bool:
        has_live_job = self.work in (Work.RUNNING, Work.ATTENDED)
        return has_live_job and self.room is Room.EMPTY and self.hold is Hold.RELEASED

    @property
    def someone_may_be_inside(self) -> bool:
        """RF must then be off. Until the controllers have first answered, the VNA is left to its front panel."""
        return self.room not in (Room.EMPTY, Room.OPENING)

    @property
    def awaits_controllers(self) -> bool:
        return self.room in (Room.OPENING, Room.UNKNOWN)

    @property
    def in_manual_step(self) -> bool:
        return self.room in (Room.MANUAL_STEP, Room.MANUAL_STEP_DOOR_OPEN)
