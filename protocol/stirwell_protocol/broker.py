"""A broker's address, and how to connect to it."""

import asyncio
import logging
import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn, Self
from urllib.parse import urlsplit

import aiomqtt

from stirwell_protocol.codec import ProtocolError

DEFAULT_PORT = 1883
TIMEOUT_S = 5.0
KEEPALIVE_S = 10

_PORTS = {"mqtt": DEFAULT_PORT, "mqtts": 8883}
_LOGIN_REFUSED = (4, 5, 134, 135)  # bad password and not authorised, in MQTT 3.1.1 and in MQTT 5

_paho_log = logging.getLogger("stirwell_protocol.paho")
_paho_log.setLevel(logging.CRITICAL)  # all that matters also arrives as an MqttError


def raise_if_cancelled() -> None:
    """Carry out a cancellation that aiomqtt has lost. Call it after connecting, and after an MqttError.

    On Python 3.11 it loses one that coincides with the broker's answer, and an error while disconnecting replaces one.
    """
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError


@dataclass(frozen=True)
class Login:
    """Who connects. What is not given comes from the environment: STIRWELL_MQTT_USERNAME, and so on for each."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: str | Path | None = None
    ca_file: str | Path | None = None
    cert_file: str | Path | None = None
    key_file: str | Path | None = None

    def _get(self, name: str) -> str | None:
        return str(getattr(self, name) or os.environ.get(f"STIRWELL_MQTT_{name.upper()}", "")) or None

    def _credentials(self) -> tuple[str | None, str | None]:
        username, password, path = map(self._get, ("username", "password", "password_file"))
        if path and not self.password:
            try:
                password = Path(path).read_text("utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:  # the text of a UnicodeError would quote the file
                raise ProtocolError(f"{path}: {getattr(error, 'strerror', 'this is not UTF-8 text')}.") from None
        if password and not username:
            raise ProtocolError("the MQTT password has no user name. Set mqtt.username or STIRWELL_MQTT_USERNAME.")
        return username, password

    def _tls(self) -> ssl.SSLContext:
        ca, certificate, key = map(self._get, ("ca_file", "cert_file", "key_file"))

        def no_prompt() -> NoReturn:
            raise ProtocolError(f"{key or certificate} is encrypted. Give a key without a passphrase.")

        blamed = ca
        try:
            context = ssl.create_default_context(cafile=ca)
            if certificate:
                blamed = f"{certificate} with its key"
                context.load_cert_chain(certificate, key, no_prompt)
        except OSError as error:
            raise ProtocolError(f"{blamed} cannot be used for TLS ({error.strerror}). Give files in PEM.") from None
        return context


@dataclass(frozen=True)
class Broker:
    """Where a broker listens, and who logs in there."""

    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    tls: bool = False
    login: Login = Login()

    @classmethod
    def parse(cls, url: str, login: Login | None = None) -> Self:
        if "@" in url:  # the URL is shown, and stored in run files
            raise ValueError("a broker's URL may not hold a user name or password. Write mqtt://HOST:PORT.")
        try:
            parts = urlsplit(url.strip())
            if parts.scheme in _PORTS and parts.hostname and parts.path in ("", "/") and parts.port != 0:
                port = parts.port or _PORTS[parts.scheme]
                return cls(parts.hostname, port, tls=parts.scheme == "mqtts", login=login or Login())
        except ValueError:
            pass
        raise ValueError(f'"{url}" is not a broker\'s URL. Write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.')

    def __str__(self) -> str:
        scheme = "mqtts" if self.tls else "mqtt"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{scheme}://{host}:{self.port}"

    def client(
        self, will: aiomqtt.Will | None = None, identifier: str | None = None, keepalive_s: int = KEEPALIVE_S
    ) -> aiomqtt.Client:
        """A client for this broker. Enter it only once: a second time, it delivers old messages behind new ones."""
        username, password = self.login._credentials()
        return aiomqtt.Client(
            self.host,
            self.port,
            username=username,
            password=password,
            tls_context=self.login._tls() if self.tls else None,
            identifier=identifier,
            will=will,
            timeout=TIMEOUT_S,
            keepalive=keepalive_s,
            logger=_paho_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def objection(self, error: BaseException) -> str | None:
        """Say what is wrong if trying again cannot help, and otherwise return None."""
        if getattr(error, "rc", None) in _LOGIN_REFUSED and "Connect" in type(error).__name__:
            return "refuses the login. Check the user name and the password."
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return f"has a certificate that is not trusted ({error}). Check the CA file, the host's name and the clock."
        return None

    def explain(self, error: BaseException) -> str:
        """Put a failure to reach the broker into words, with what to check."""
        if self.tls:
            remedy = "speaks TLS there, and wants no client certificate that is missing"
        else:
            remedy = "takes plain MQTT there"
        absent = f"does not answer ({error}). Check that it runs, that this is its address, and that it {remedy}."
        if self.host == Broker.host and not self.tls:
            absent += " Stirwell's own broker runs as long as stirwell serve does."
        return f"the MQTT broker at {self} {self.objection(error) or absent}"
