"""What goes to each browser. One that is slow gets fewer updates, and nothing piles up for it."""

import asyncio
import contextlib
import shutil
from collections import deque
from collections.abc import Iterator
from typing import Any

from aiohttp import WSMsgType, web

from stirwell.api import StirwellError
from stirwell.chamber.safety import Room
from stirwell.service.daemon import Daemon
from stirwell.waiting import alongside
from stirwell.web.view import RunView
from stirwell_protocol import State
from stirwell_protocol.codec import JSON
from stirwell_protocol.messages import VERSION, Message, Reply, Started

Row = tuple[str, str, str]

_FRAME_S = 0.25
_MOST_REPLIES = 50


class Feed:
    """What the dashboard shows, kept up to date from the messages that the daemon publishes."""

    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        self.view = RunView()
        self.state = State(state="idle")
        self.browsers: set[Browser] = set()

    def hear(self, message: Message) -> None:
        if isinstance(message, State):
            if message.run_id not in (None, self.state.run_id):
                self.view = RunView()
            self.state = message
        elif isinstance(message, Started):
            self.view = RunView(message, self.view.events)
        else:
            self.view.hear(message)
        for browser in self.browsers:
            browser.outdated.set()

    def devices(self) -> list[dict[str, str]]:
        """A row for each device, with a name, a text, and a health: `good`, `bad` or `none`."""
        rows = [self._vna(), *self._axes(), *self._inputs(), *self._surroundings()]
        return [{"name": name, "text": text, "health": health} for name, text, health in rows]

    def _vna(self) -> Row:
        state = self.state
        started = self.view.started
        text = "not in use"
        health = "none"
        if state.vna_away:
            text = "away"
            health = "bad"
        elif state.run_id and state.state not in ("paused", "waiting"):
            text = "in use"
            health = "good"
        return "VNA", f"{text}; {started.instrument}" if started else text, health

    def _axes(self) -> Iterator[Row]:
        """Each angle is that at the end of the last move."""
        axes = self.daemon.chamber.axes
        for index, (axis, angle_deg) in enumerate(zip(axes.all, axes.angles_deg, strict=True)):
            yield (
                (axis.name, f"{angle_deg:.1f}°", "good")
                if axes.is_known(index)
                else (axis.name, "angle unknown", "none")
            )

    def _inputs(self) -> Iterator[Row]:
        state = self.state
        wired = {name for each in self.daemon.config.motion.controllers for name in each.settings.interlocks}
        for name, key, is_tripped, sound, tripped in (
            ("Door", "door", state.door_open, "shut", "OPEN"),
            ("Emergency stop", "emergency_stop", state.room == Room.EMERGENCY_STOP, "clear", "TRIPPED"),
        ):
            if is_tripped:
                yield name, tripped, "bad"
            elif key not in wired:
                yield name, "not wired", "none"
            elif state.room in (Room.UNKNOWN, Room.OPENING):
                yield name, "unknown", "bad"
            else:
                yield name, sound, "good"

    def _surroundings(self) -> Iterator[Row]:
        daemon = self.daemon
        yield (
            ("Broker", f"connected; {daemon.broker}", "good")
            if daemon.connected
            else ("Broker", f"away; {daemon.broker}", "bad")
        )
        with contextlib.suppress(OSError):
            free_bytes = shutil.disk_usage(daemon.config.directory).free
            yield (
                "Disk",
                f"{free_bytes / 1e9:.1f} GB free",
                "good" if free_bytes > 2 * daemon.config.reserve_bytes else "bad",
            )


class Browser:
    """One open page, and how much of the run it has been sent."""

    def __init__(self, feed: Feed, socket: web.WebSocketResponse) -> None:
        self.socket = socket
        self.outdated = asyncio.Event()
        self._feed = feed
        self._replies: deque[Reply] = deque(maxlen=_MOST_REPLIES)
        self._view: RunView | None = None
        self._history_sent = self._angles_sent = 0

    async def serve(self) -> None:
        """Send updates and take commands until the browser leaves. They pass the same gate as those of MQTT."""
        self._feed.browsers.add(self)
        self.outdated.set()
        try:
            async with alongside(self._send_updates()):
                async for packet in self.socket:
                    if packet.type == WSMsgType.TEXT:
                        self._feed.daemon.commands.receive(packet.data.encode(), JSON, self._answer)
        finally:
            self._feed.browsers.discard(self)

    async def finish(self) -> None:
        """Send a last update and close, so that the page ends with the result and does not show the run as lost."""
        await self.socket.send_str(JSON.dump(self._update()).decode())
        await self.socket.close()

    def _answer(self, client: str | None, reply: Reply) -> None:
        self._replies.append(reply)
        self.outdated.set()

    async def _send_updates(self) -> None:
        with contextlib.suppress(ConnectionError):
            while await self.outdated.wait():
                self.outdated.clear()
                await self.socket.send_str(JSON.dump(self._update()).decode())
                await asyncio.gather(asyncio.sleep(_FRAME_S), self._fill_gap())

    async def _fill_gap(self) -> None:
        view = self._feed.view
        until_s = asyncio.get_running_loop().time() + _FRAME_S
        with contextlib.suppress(StirwellError):
            while view.curves and view.lags and await view.curves.catch_up(self._feed.daemon.archive):
                self.outdated.set()
                if asyncio.get_running_loop().time() > until_s:
                    return

    def _update(self) -> dict[str, Any]:
        feed = self._feed
        view = self._feed.view
        fresh = self._feed.view is not self._view
        if fresh:
            self._view = view
            self._history_sent = 0
            self._angles_sent = 0
        history = view.history[self._history_sent :]
        angles_deg = view.curves.angles_deg[self._angles_sent :] if view.curves else []
        self._history_sent = self._history_sent + len(history)
        self._angles_sent = self._angles_sent + len(angles_deg)
        replies = self._replies
        self._replies = deque(maxlen=_MOST_REPLIES)
        return {
            "version": VERSION,
            "fresh": fresh,
            "state": feed.state.model_dump(),
            "devices": feed.devices(),
            **view.figures(),
            "history": history,
            "angles_deg": angles_deg,
            "curves": view.curves.drawn() if view.curves and angles_deg else None,
            "replies": [reply.model_dump() for reply in replies],
        }
