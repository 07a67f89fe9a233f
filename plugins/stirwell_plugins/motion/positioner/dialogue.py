"""Commands and queries in a dialect, with every reply read and matched whole."""

import asyncio
import contextlib
import functools
import math
import re
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from stirwell.api import DeviceError, LinkError
from stirwell_plugins.motion.health import Health
from stirwell_plugins.motion.positioner.dialect import Check, Dialect, Query
from stirwell_plugins.motion.positioner.link import Link
from stirwell_plugins.motion.positioner.settings import PositionerAxis

ANSWER_S = 5.0

_QUIET_S = 0.1
_IDENTITY_S = 1.0
_BURST_S = 0.25  # an EMCenter's USB link damages bytes in bursts, which an attempt at once would meet again
_STOP_PATIENCE_S = 0.3
_ATTEMPTS = 3
_MOST_STRAY_LINES = 50

T = TypeVar("T")


@dataclass(frozen=True)
class Reading:
    idle: bool
    angle_deg: float
    """As the controller counts it."""
    homed: bool


class _GarbledError(DeviceError):
    """A reply that may have been damaged on its way, so that another attempt is worth making."""


class Dialogue:
    def __init__(self, resource: str, dialect: Dialect, link: Link, health: Health) -> None:
        self.last_exchange_s = time.monotonic()
        """When the latest exchange began."""
        self._resource = resource
        self._dialect = dialect
        self._link = link
        self._health = health
        self._exchange: asyncio.Task[Any] | None = None
        self._selected: str | None = None

    def error(self, axis: PositionerAxis, text: str) -> DeviceError:
        return DeviceError(self._about(axis, text))

    async def command(self, axis: PositionerAxis, commands: Sequence[str], **blanks: str) -> None:
        await self._whole(axis, functools.partial(self._command, axis, commands, **blanks))

    async def read(self, axis: PositionerAxis) -> Reading:
        return await self._whole(axis, functools.partial(self._read, axis))

    async def check_identity(self, axis: PositionerAxis) -> None:
        """Refuse an instrument that names itself as something else. One that stays silent meets the next query."""
        identity = self._dialect.identity
        if identity is None:
            return
        try:
            await self._write(axis, identity.ask)
            name = await self._read_line(_IDENTITY_S)
        except OSError:
            return
        if not identity.reply.fullmatch(name):
            raise self.error(
                axis,
                f"calls itself {name!r}, and its dialect is for '{identity.reply.pattern}'. "
                "Check the address, and that the device is a turntable or a stirrer.",
            )

    async def ping(self, axis: PositionerAxis) -> None:
        """Make sure that the controller answers, with whatever words. Its errors, which reading clears, are left."""
        with contextlib.suppress(DeviceError):
            await self._whole(axis, functools.partial(self._ask, axis, self._dialect.idle.ask))
        self._health.raise_if_failed()

    async def stop(self, axes: Sequence[PositionerAxis]) -> None:
        """Tell every axis to stop, whatever became of the others: a controller that says nothing may still listen."""
        if await self._awaits_late_reply():
            # Nothing is selected here, or the rest of the exchange under way would go to the wrong device.
            for axis in axes:
                await self._write_blindly(axis, self._dialect.stop)
        failures = []
        for axis in axes:
            try:
                await self.command(axis, [self._dialect.stop])
            except DeviceError as failure:
                failures.append(failure)
                if self._dialect.select:
                    await self._write_blindly(axis, self._dialect.select)
                await self._write_blindly(axis, self._dialect.stop)
        if failures:
            raise failures[0]

    async def skip_stray_lines(self) -> None:
        with contextlib.suppress(OSError):
            for _ in range(_MOST_STRAY_LINES):
                await self._link.read(_QUIET_S)

    async def _awaits_late_reply(self) -> bool:
        """Give the exchange under way a moment, and tell whether it is still under way."""
        if self._exchange is None:
            return False
        _, pending = await asyncio.wait([self._exchange], timeout=_STOP_PATIENCE_S)
        return bool(pending)

    async def _write_blindly(self, axis: PositionerAxis, command: str) -> None:
        with contextlib.suppress(OSError):
            await self._write(axis, command)

    async def _whole(self, axis: PositionerAxis, exchange: Callable[[], Awaitable[T]]) -> T:
        """Run an exchange to its end even if the caller is cancelled, or its reply would be taken for the next."""
        while self._exchange and not self._exchange.done():
            await asyncio.wait([self._exchange])
        self._health.raise_if_failed()
        task = asyncio.create_task(self._attempt(axis, exchange))
        task.add_done_callback(_mark_error_as_seen)
        self._exchange = task
        self.last_exchange_s = time.monotonic()
        return await asyncio.shield(task)

    async def _attempt(self, axis: PositionerAxis, exchange: Callable[[], Awaitable[T]]) -> T:
        """Repeat a garbled exchange, which is safe since targets are absolute. After a time-out, trust no reply."""
        attempts = _ATTEMPTS
        while True:
            try:
                if self._dialect.select and self._selected != axis.device:
                    await self._command(axis, [self._dialect.select])
                    self._selected = axis.device
                return await exchange()
            except DeviceError as error:
                self._selected = None
                attempts -= 1
                await self.skip_stray_lines()
                if not (attempts and isinstance(error, _GarbledError)):
                    raise
                await asyncio.sleep(_BURST_S)
            except TimeoutError:
                silent = self._about(axis, "does not answer. Check that it is on, its cable and its dialect.")
                raise self._health.fail(LinkError(silent)) from None
            except OSError as error:
                gone = self._about(axis, f"is gone ({error}). Check that it is on, and its cable.")
                raise self._health.fail(LinkError(gone)) from None

    async def _command(self, axis: PositionerAxis, commands: Sequence[str], **blanks: str) -> None:
        for command in commands:
            line = await self._write(axis, command, **blanks)
            if self._dialect.acknowledgement:
                self._match(axis, line, await self._hear(axis, line), self._dialect.acknowledgement)
            await asyncio.sleep(self._dialect.pause_s)

    async def _read(self, axis: PositionerAxis) -> Reading:
        """Ask for idle first: the angle is then one at rest, and the late half of a split angle cannot pass for it."""
        dialect = self._dialect
        replies: dict[str, str] = {}

        async def value(query: Query) -> str:
            if query.ask not in replies:
                replies[query.ask] = await self._ask(axis, query.ask)
            return self._match(axis, query.ask, replies[query.ask], query.reply)[1]

        idle = await value(dialect.idle) in dialect.idle.good
        angle_deg = _number(await value(dialect.position))
        if not math.isfinite(angle_deg):
            raise _GarbledError(self._about(axis, f"gave {replies[dialect.position.ask]!r}, which holds no angle."))
        homed = dialect.home is None or await value(dialect.home) in dialect.home.good
        for check in dialect.checks:
            if await value(check) not in check.good:
                report = f'"{check.ask}" gives {replies[check.ask]!r}{await self._details(axis, check)}'
                raise self.error(axis, f"reports a fault: {report}. {check.meaning}")
        return Reading(idle, angle_deg, homed)

    async def _details(self, axis: PositionerAxis, check: Check) -> str:
        if check.details:
            with contextlib.suppress(TimeoutError):
                return f', and "{check.details}" {await self._ask(axis, check.details)!r}'
        return ""

    async def _ask(self, axis: PositionerAxis, query: str) -> str:
        line = await self._write(axis, query)
        return await self._hear(axis, line)

    async def _write(self, axis: PositionerAxis, command: str, **blanks: str) -> str:
        line = ((self._dialect.prefix or "") + command).format(device=axis.device, **blanks)
        await self._link.write((line + self._dialect.write_end).encode())
        return line

    async def _read_line(self, limit_s: float) -> str:
        line = await self._link.read(limit_s)
        return line.decode("ascii", "replace").removesuffix(self._dialect.read_end).strip()

    async def _hear(self, axis: PositionerAxis, line: str) -> str:
        reply = await self._read_line(ANSWER_S)
        if self._dialect.refusal and self._dialect.refusal.fullmatch(reply):
            refusal = f"with {reply!r}. Check the controller's display and limits."
            if self._dialect.acknowledgement:  # a sound command is refused too, if it arrives damaged
                raise _GarbledError(self._about(axis, f'refused "{line}" {refusal}'))
            # Where commands are not acknowledged, a refusal is first heard at the next query.
            raise self.error(axis, f'refused "{line}" or the command before it {refusal}')
        return reply

    def _match(self, axis: PositionerAxis, line: str, reply: str, pattern: re.Pattern[str]) -> re.Match[str]:
        if match := pattern.fullmatch(reply):
            return match
        mismatch = f"answered \"{line}\" with {reply!r}, which does not fit '{pattern.pattern}'"
        raise _GarbledError(self._about(axis, f"{mismatch}. Check its cable and its dialect."))

    def _about(self, axis: PositionerAxis, text: str) -> str:
        return f'axis "{axis.name}" at {self._resource} {text}'


def _mark_error_as_seen(task: asyncio.Task[Any]) -> None:
    """Keep asyncio from logging the error of an exchange whose caller was cancelled."""
    if not task.cancelled():
        task.exception()


def _number(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan
