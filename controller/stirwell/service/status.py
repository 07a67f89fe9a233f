"""The `state` message: what the chamber and the queue are doing, published whenever that changes."""

import asyncio

from stirwell.acquisition.recorder import Publish
from stirwell.api.errors import describe
from stirwell.chamber.chamber import DOOR_WAS_OPENED, Activity, Chamber
from stirwell.chamber.safety import STOP_TRIPPED, Room
from stirwell.service.queue import JobQueue
from stirwell_protocol import State

_ROUTINE = (Activity.MOVING, Activity.SETTLING, Activity.SWEEPING)
_ROUTINE_DELAY_S = 0.005  # the order for a move or a sweep reaches its device before the news of it goes out


class Status:
    def __init__(self, chamber: Chamber, queue: JobQueue, publish: Publish) -> None:
        self._chamber = chamber
        self._queue = queue
        self._publish = publish
        self._told: State | None = None
        self._timer: asyncio.TimerHandle | None = None

    def tell(self) -> None:
        """Publish the state now."""
        self.fall_silent()
        self._told = self.state()
        self._publish(self._told)

    def fall_silent(self) -> None:
        """Publish no change until the next `tell`."""
        if self._timer:
            self._timer.cancel()
        self._timer = None
        self._told = None

    def tell_change(self) -> None:
        """Publish the state if it has changed."""
        if self._told is None or (state := self.state()) == self._told:
            return
        is_routine = state.state in _ROUTINE and self._told.state in _ROUTINE
        if not (is_routine and state == self._told.model_copy(update={"state": state.state})):
            self.tell()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_ROUTINE_DELAY_S, self.tell)

    def state(self) -> State:
        chamber = self._chamber
        job = self._queue.present
        return State(
            run_id=job.id if job else None,
            state=self._name(),
            detail=self._detail(),
            prompt=chamber.prompt,
            door_open=chamber.controllers.door_open,
            queue=[waiting.id for waiting in self._queue.waiting],
            procedure=job.procedure.name if job else None,
            step=job.step if job else None,
            room=chamber.safety.room.value,
            vna_away=chamber.vna_trouble is not None,
        )

    def _name(self) -> str:
        chamber = self._chamber
        if self._queue.present is None:
            names = {Room.EMERGENCY_STOP: "stopped", Room.UNKNOWN: "disconnected", Room.OPENING: "disconnected"}
            return names.get(chamber.safety.room, "idle")
        if chamber.prompt:
            return "waiting"
        if chamber.waits_for and chamber.aborted.is_set():
            return Activity.STOPPING.value
        if chamber.waits_for == "vna" or (chamber.waits_for == "person" and not chamber.may_move):
            return "paused"
        return chamber.activity.value

    def _detail(self) -> str | None:
        chamber = self._chamber
        room = self._chamber.safety.room
        has_job = self._queue.present is not None
        if room is Room.EMERGENCY_STOP:
            return STOP_TRIPPED
        if failures := chamber.controllers.failures:
            unknown = f"{describe(failures[0])} The door and the emergency stop are unknown until it answers."
            if any(controller.is_awaited for controller in chamber.controllers):
                return unknown
            return f"{unknown} It is tried again at the next start."
        if has_job and chamber.aborted.is_set():
            return chamber.fault
        if has_job and room in (Room.DOOR_OPEN, Room.OCCUPIED):
            return DOOR_WAS_OPENED
        if chamber.vna_trouble and chamber.waits_for == "vna":
            return f"{chamber.vna_trouble} The run carries on when it is back."
        if chamber.waits_for == "vna":
            return "the VNA has not confirmed that its RF is off. The manual step is asked for once it has."
        return None if has_job else chamber.vna_trouble
