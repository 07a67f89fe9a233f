"""The VNA as a run sees it: reopened after a failure, checked to be unchanged, and silent while someone is inside."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Self

import numpy as np

from stirwell.api import Complexes, DeviceError, Floats, LinkError, Vna
from stirwell.chamber.controls import Controls
from stirwell.recorded.methods import Warn
from stirwell.waiting import Interrupted, alongside, unless
from stirwell_protocol import Notice

CORRECTION_OFF = Notice(
    code="correction_off",
    message="the VNA's correction is off, so the levels include the cables. Calibrate it with this sweep.",
)

_MOST_FAILURES = 5
_SILENCE_EVERY_S = 1.0
_REOPEN_EVERY_S = (0.1, 0.5, 1.0, 2.0, 5.0)


class Spoilt(Exception):
    """The sweep was lost to a failing link or an open door. Its position must be measured again."""


@dataclass(frozen=True)
class VnaState:
    """What must stay as it is for sweeps to belong together."""

    identity: str
    frequency_hz: Floats
    corrected: bool | None
    fingerprint: Mapping[str, float]

    @classmethod
    def of(cls, vna: Vna) -> Self:
        return cls(vna.identity, vna.frequency_hz, vna.corrected, dict(vna.fingerprint))

    def require_in(self, vna: Vna) -> None:
        same = {
            "identity": vna.identity == self.identity,
            "frequency axis": np.array_equal(vna.frequency_hz, self.frequency_hz),
            "correction": not (self.corrected is not None and vna.corrected is (not self.corrected)),
            **{name: vna.fingerprint.get(name, value) == value for name, value in self.fingerprint.items()},
        }
        if changed := [name for name, is_same in same.items() if not is_same]:
            raise DeviceError(
                f"the VNA's {' and '.join(changed)} changed since the run began. "
                "Recall its state and calibration, and then: stirwell resume."
            )


class Receiver:
    def __init__(self, vna: Vna, parameters: Sequence[str], controls: Controls, warn: Warn) -> None:
        self.failure: LinkError | None = None
        """While there is one, `reopen` comes before any sweep."""
        self._vna, self._parameters, self._controls, self._warn = vna, parameters, controls, warn
        self._state = VnaState.of(vna)
        self._rf_on = False
        self._radiating = asyncio.Event()
        """RF may be on, as it may at first."""
        self._radiating.set()
        self._failures = 0

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        try:
            async with alongside(self._guard_door()):
                yield self
        finally:
            if self._controls.occupied.is_set():
                await self._silence()

    async def sweep(self) -> None:
        try:
            await unless([self._controls.aborted, self._controls.occupied], self._sweep())
        except Interrupted:
            if self._controls.aborted.is_set():
                raise
            raise Spoilt from None

    async def fetch(self) -> Mapping[str, Complexes]:
        with self._talking():
            traces = await self._vna.fetch()
        for parameter in self._parameters:
            trace = traces.get(parameter)
            if trace is None or trace.shape != self._state.frequency_hz.shape or not np.isfinite(trace).all():
                raise DeviceError(f"the VNA's {parameter} is cut short or holds NaN. Look at its screen.")
            trace.flags.writeable = False  # plugins see it too
        self._failures = 0
        return traces

    async def reopen(self) -> bool:
        with contextlib.suppress(LinkError):
            await self._vna.reopen()
            self._state.require_in(self._vna)
            self.failure, self._rf_on = None, False
        return self.failure is None

    async def await_return(self) -> None:
        """For however long it takes."""
        for wait_s in chain(_REOPEN_EVERY_S, repeat(_REOPEN_EVERY_S[-1])):
            await asyncio.sleep(wait_s)
            if self.failure is None or await self.reopen():
                return

    async def _sweep(self) -> None:
        with self._talking():
            if self._controls.occupied.is_set():
                raise Spoilt
            if not self._rf_on:
                self._rf_on = True
                self._radiating.set()
                await self._vna.set_rf(True)
            await self._vna.sweep()

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except LinkError as error:
            self.failure = error
            if not self._controls.occupied.is_set():  # else it was switching RF off that cut in
                self._failures += 1
                if self._failures == _MOST_FAILURES:
                    raise DeviceError(f"{_MOST_FAILURES} sweeps in a row failed: {error}") from None
                self._warn(Notice(code="sweep_repeated", message=f"a position was measured again, since {error}"))
            raise Spoilt from None

    async def _guard_door(self) -> None:
        while True:
            await self._radiating.wait()
            await self._controls.occupied.wait()
            if not await self._silence():
                await asyncio.sleep(_SILENCE_EVERY_S)

    async def _silence(self) -> bool:
        """It waits for no turn: a driver lets this overtake whatever it is doing."""
        self._radiating.clear()
        self._rf_on = False
        try:
            await self._vna.set_rf(False)
        except DeviceError as error:
            self._radiating.set()
            self._warn(Notice(code="rf_unknown", message=f"RF may still be on, since {error}"))
        return not self._radiating.is_set()
