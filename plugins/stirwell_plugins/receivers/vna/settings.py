"""The keys of `[vna]` that belong to the SCPI driver."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from stirwell.api import ConfigPath, InputError, Seconds, VnaSettings
from stirwell_plugins.receivers.vna.dialect import Dialect
from stirwell_plugins.receivers.vna.dialects import built_in, read_dialect

_Port = Annotated[int, Field(ge=1, le=9, strict=True)]

_RESOURCE = re.compile(
    r"""TCPIP\d*::[\w.-]+
        ( ::(?P<socket_port>\d+)::SOCKET
        | ::hislip\w+(,(?P<hislip_port>\d+))?(::INSTR)?
        | (,(?P<vxi11_port>\d+))?(::(?!hislip|socket)[a-z][\w,]*)?(::INSTR)? )""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)


def _lan_resource(resource: str) -> str:
    match = _RESOURCE.fullmatch(resource)
    if not match or not all(0 < int(port) < 65536 for port in match.groupdict().values() if port):
        raise InputError(
            f'"{resource}" is not a VISA address on the LAN. Write "TCPIP0::HOST::5025::SOCKET", '
            '"TCPIP0::HOST::inst0::INSTR" or "TCPIP0::HOST::hislip0::INSTR".'
        )
    return re.sub(r"(?i)::(socket|instr)$", lambda kind: kind[0].upper(), resource)  # pyvisa knows only capitals there


def _dialect(name: object, info: ValidationInfo) -> Dialect:
    if not isinstance(name, str):
        raise InputError("this must be the name of a built-in dialect or of a .toml file, in quotes.")
    if name.lower().endswith(".toml"):
        return read_dialect(TypeAdapter(ConfigPath).validate_python(name, context=info.context))
    return built_in(name)


class ScpiSettings(VnaSettings):
    """The `[vna]` table of the driver `scpi`."""

    resource: Annotated[str, AfterValidator(_lan_resource)]
    dialect: Annotated[Dialect | None, BeforeValidator(_dialect)] = None
    """None lets the answer to *IDN? choose."""
    timeout_s: Seconds = Field(5.0, alias="timeout", gt=0)
    """For any answer. A sweep gets the time that it should take on top."""
    channel: int = Field(1, ge=1, strict=True)
    ports: tuple[_Port, ...] = (1, 2)
    """The instrument's ports that Stirwell calls 1 and 2."""

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        if len(self.ports) != 2 or self.ports[0] == self.ports[1]:
            raise InputError("ports must be two different ports of the instrument, such as [3, 4].")
        return self

    def on_instrument(self, parameter: str) -> str:
        """The instrument's name for one of our parameters. With the ports 3 and 4, `s21` is its S43."""
        receiving, driven = (self.ports[int(digit) - 1] for digit in parameter[1:])
        return f"S{receiving}{driven}"
