"""A broker's address, and how to connect to it."""

import logging
import socket
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

import aiomqtt

DEFAULT_PORT = 1883
TIMEOUT_S = 5.0

_KEEPALIVE_S = 10

_paho_log = logging.getLogger("stirwell_protocol.paho")
_paho_log.setLevel(logging.CRITICAL)  # all that matters also arrives as an MqttError


@dataclass(frozen=True)
class Broker:
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT

    @classmethod
    def parse(cls, url: str) -> Self:
        if "@" in url:  # the URL is shown, and stored in run files
            raise ValueError("a broker's URL may not hold a user name or password. Write mqtt://HOST:PORT.")
        try:
            parts = urlsplit(url.strip())
            if parts.scheme == "mqtt" and parts.hostname and parts.path in ("", "/") and parts.port != 0:
                return cls(parts.hostname, parts.port or DEFAULT_PORT)
        except ValueError:
            pass
        raise ValueError(f'"{url}" is not a broker\'s URL. Write mqtt://HOST:PORT, such as mqtt://127.0.0.1:1883.')

    def __str__(self) -> str:
        return f"mqtt://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    def client(self, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
        """Use each client once: one that is entered again delivers old messages behind new ones."""
        return aiomqtt.Client(
            self.host,
            self.port,
            will=will,
            timeout=TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
            logger=_paho_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def explain(self, error: BaseException) -> str:
        return f"the MQTT broker at {self} does not answer ({error}). Check that it runs, and that this is its address."
