"""Commands that can set the chamber going, between their arrival and their effect.

Such a command waits for the journal, and a stop waits for nothing. So each one notes here what the chamber was like
when it arrived. It acts in its turn, and only if no stop has overruled it meanwhile.
"""

import asyncio
from dataclasses import dataclass, field

from stirwell.api.errors import RefusedError
from stirwell.chamber.chamber import Chamber
from stirwell.chamber.safety import Safety


@dataclass(eq=False)
class Arrival:
    starts_job: bool
    safety: Safety
    losses: int
    """How often the axes had lost their position."""
    _earlier: list["Arrival"]
    _cancellations: dict[str | None, str] = field(default_factory=dict)
    _acted: asyncio.Event = field(default_factory=asyncio.Event)

    async def wait_for_turn(self) -> None:
        """Return once every command that arrived before this one has acted or failed."""
        while self._earlier:
            await self._earlier.pop()._acted.wait()

    def finish(self) -> None:
        """Let the commands behind this one act."""
        self._acted.set()

    @property
    def is_pending(self) -> bool:
        return not self._acted.is_set()

    def cancel(self, job_id: str | None, reason: str) -> None:
        self._cancellations.setdefault(job_id, reason)

    def require_not_cancelled(self, job_id: str) -> None:
        if reason := self._cancellations.get(None) or self._cancellations.get(job_id):
            raise RefusedError(reason)


class Arrivals:
    def __init__(self, chamber: Chamber) -> None:
        self._chamber = chamber
        self._pending: list[Arrival] = []

    def note(self, *, starts_job: bool) -> Arrival:
        """Call this as the command arrives, and the arrival's `finish` whatever becomes of it."""
        self._pending = [arrival for arrival in self._pending if arrival.is_pending]
        arrival = Arrival(starts_job, self._chamber.safety, self._chamber.axes.losses, list(self._pending))
        self._pending.append(arrival)
        return arrival

    @property
    def starts(self) -> list[Arrival]:
        """The starts and resumptions whose jobs are not yet in the queue."""
        return [arrival for arrival in self._pending if arrival.is_pending and arrival.starts_job]

    def cancel_starts(self, job_id: str | None, reason: str) -> None:
        """Overrule the pending start of this job, or without an id all of them."""
        for arrival in self.starts:
            arrival.cancel(job_id, reason)
