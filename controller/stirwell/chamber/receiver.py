"""Taking sweeps: the VNA is opened again after a failure, and must then be unchanged."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from stirwell.api import Complexes, DetailedVna, DeviceError, LinkError, Vna
from stirwell.chamber.chamber import Activity, Chamber
from stirwell.chamber.vna_state import VnaState
from stirwell.waiting import Interrupted, unless
from stirwell_protocol import Notice

_MOST_FAILURES = 5


class SweepLost(Exception):
    """A failing link or an open door has cost the sweep. Its position must be measured again."""


class Receiver:
    """The VNA that the chamber has taken, for the length of one run."""

    def __init__(self, chamber: Chamber, vna: Vna) -> None:
        self.failure: LinkError | None = None
        """While there is one, `recover` comes before any sweep."""
        self._chamber = chamber
        self._vna = vna
        self._state = VnaState.of(vna)
        self._failures_in_a_row = 0

    async def sweep(self) -> None:
        """Take one sweep. This and `fetch` raise SweepLost if its position must be measured again."""
        chamber = self._chamber
        chamber.show(Activity.SWEEPING)
        try:
            await unless([chamber.aborted, chamber.occupied], self._sweep())
        except Interrupted:
            if chamber.aborted.is_set():
                raise
            raise SweepLost from None

    async def fetch(self) -> Mapping[str, Complexes]:
        """The last sweep's traces, checked to be whole and finite."""
        with self._noting_failures():
            traces = await self._vna.fetch()
        for parameter in self._chamber.config.vna.parameters:
            trace = traces.get(parameter)
            if trace is None or trace.shape != self._state.frequency_hz.shape or not np.isfinite(trace).all():
                raise DeviceError(f"the VNA's {parameter} is cut short or holds NaN. Look at its screen.")
            trace.flags.writeable = False  # plugins see it too
        self._failures_in_a_row = 0
        return traces

    async def recover(self) -> None:
        """After a failure, wait until the VNA is back, for however long that takes."""
        if self.failure:
            self._state.require_in(await self._chamber.take_vna(wait=True))
            self.failure = None

    async def find_change(self) -> str | None:
        """Read the VNA's settings again, and describe what has changed since the run began. See `failure` then."""
        if self.failure or not isinstance(self._vna, DetailedVna):
            return None
        try:
            await unless([self._chamber.aborted], self._vna.read_back())
        except LinkError as error:
            self.failure = error
            return None
        except DeviceError as error:  # it is now in a state in which a run would not even begin
            return str(error)
        return self._state.describe_change(self._vna)

    async def _sweep(self) -> None:
        with self._noting_failures():
            if not await self._chamber.rf.switch_on():
                raise SweepLost
            await self._vna.sweep()

    @contextlib.contextmanager
    def _noting_failures(self) -> Iterator[None]:
        try:
            yield
        except LinkError as error:
            self.failure = error
            if not self._chamber.occupied.is_set():  # else it was switching RF off that cut in
                self._failures_in_a_row += 1
                if self._failures_in_a_row == _MOST_FAILURES:
                    raise DeviceError(f"{_MOST_FAILURES} sweeps in a row failed: {error}") from None
                message = f"a position was measured again, since {error}"
                self._chamber.warn(Notice(code="sweep_repeated", message=message))
            raise SweepLost from None
