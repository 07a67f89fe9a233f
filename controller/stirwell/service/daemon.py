"""A chamber's daemon: the service, with its MQTT links, its heartbeat and its start after a crash."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Literal

import aiomqtt

from stirwell.api import DeviceError, LinkError
from stirwell.api.errors import describe
from stirwell.config import Config
from stirwell.registry import Registry
from stirwell.service.broker_probe import require_echo
from stirwell.service.embedded_broker import embedded_broker
from stirwell.service.journal import journal_file
from stirwell.service.link import Link
from stirwell.service.lock import require_no_twin
from stirwell.service.recovery import drop_unfinished, pick_up_unfinished
from stirwell.service.service import Service
from stirwell.service.watchdog import notify
from stirwell.waiting import alongside
from stirwell_protocol import Event, ProtocolError, State
from stirwell_protocol.broker import Broker, raise_if_cancelled
from stirwell_protocol.codec import JSON, MSGPACK
from stirwell_protocol.connection import HEARTBEAT_S

Mode = Literal["single", "attended", "service"]
"""Commands can steer a single job, but begin no other. A service waits for its devices, and picks up after a crash."""


class Daemon(Service):
    def __init__(self, config: Config, registry: Registry, mode: Mode) -> None:
        super().__init__(config, registry, journal_file(config), takes_starts=mode != "single")
        self.broker = config.broker or Broker()
        self.ready = asyncio.Event()
        self._is_service = mode == "service"
        self._links: list[Link] = []

    @property
    def connected(self) -> bool:
        return all(link.connected for link in self._links)

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        config = self.config
        async with contextlib.AsyncExitStack() as stack:
            if config.broker:
                await require_no_twin(config.broker, config.chamber)
                if self._is_service:
                    await self._warn_of_a_deaf_broker(config.broker)
            self.broker = config.broker or await stack.enter_async_context(embedded_broker())
            await stack.enter_async_context(super().open())
            for failure in self.chamber.controllers.failures:
                if not (self._is_service and isinstance(failure, LinkError)):  # a service waits for one that is off
                    raise failure
            start_up = self.dispatcher.note_arrival("resume")
            for codec in (MSGPACK, JSON):  # a connection has only one last will, and each state needs its own
                link = Link(self.broker, config, codec, self.commands, patient=self._is_service, tell=self.publish)
                self._links.append(await stack.enter_async_context(link.open()))
                self.listeners.append(link.send)
            stack.callback(self._say_goodbye)
            await stack.enter_async_context(alongside(self._beat()))
            stack.push_async_callback(self.finish_work)
            stack.callback(start_up.finish)
            if self._is_service:
                await self._warn_of_absent_devices()
                await pick_up_unfinished(self, start_up)
            else:
                await drop_unfinished(self)
            start_up.finish()
            self.status.tell()
            self.ready.set()
            notify("READY=1")
            yield

    async def _warn_of_a_deaf_broker(self, broker: Broker) -> None:
        """Only a warning, since an ACL that names each topic drops the probe and yet passes all that matters."""
        try:
            with contextlib.suppress(aiomqtt.MqttError, ProtocolError):  # the links deal with those
                await require_echo(broker, self.config.chamber)
        except DeviceError as error:
            self.publish(Event(code="broker_drops_messages", message=str(error)))
        raise_if_cancelled()

    async def _warn_of_absent_devices(self) -> None:
        """A wrong address should show now, and not at the first command."""
        for failure in self.chamber.controllers.failures:
            self.publish(Event(code="controller_lost", message=describe(failure)))
        if trouble := await self.chamber.try_vna():
            self.publish(Event(code="vna_away", message=f"{trouble} A run can start once the VNA answers."))

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            self.status.tell()
            notify("WATCHDOG=1")

    def _say_goodbye(self) -> None:
        self.status.fall_silent()
        self.publish(State(state="offline"))
