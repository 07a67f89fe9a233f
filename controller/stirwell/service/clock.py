"""The chamber's clock, by which commands expire. A Pi has no battery, so its wall clock can jump either way."""

import time
from datetime import UTC, datetime, timedelta

from stirwell.api.errors import StirwellError

_LONGEST_LIFE = timedelta(days=1)


class ExpiredError(StirwellError):
    """A command came too late, or its `expires` is not believable."""


class Clock:
    """A clock that follows the wall clock forward. A jump back cannot take it behind the time that has passed."""

    def __init__(self) -> None:
        self._offset_s = time.time() - time.monotonic()

    def now(self) -> datetime:
        return datetime.fromtimestamp(max(time.time(), self._offset_s + time.monotonic()), UTC)

    def require_fresh(self, expires: datetime | None) -> None:
        if expires and not timedelta() <= expires - (now := self.now()) <= _LONGEST_LIFE:
            verdict = "has expired" if expires < now else "would live for over a day"
            raise ExpiredError(f"the command {verdict} by the chamber's clock, which reads {now:%Y-%m-%dT%H:%M:%S}Z.")
