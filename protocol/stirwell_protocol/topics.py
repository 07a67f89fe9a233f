"""Where messages go: `stirwell/<chamber>/<kind>`."""

import re
from dataclasses import dataclass

NAME_PATTERN = r"\w[\w .-]{0,63}"
"""The names that chambers and clients may have. They cannot hold MQTT's `/`, `+`, `#` and `$`."""

RETAINED = ("state", "result")


def check_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(f'"{name}" cannot be part of a topic. Use up to 64 letters, digits, spaces, ".", "_" and "-".')
    return name


@dataclass(frozen=True)
class Topics:
    """The topics of one chamber, in one encoding."""

    chamber: str
    prefix: str = ""

    def __post_init__(self) -> None:
        check_name(self.chamber)

    def of(self, kind: str) -> str:
        return f"stirwell/{self.chamber}/{self.prefix}{kind}"

    def kind(self, topic: str) -> str | None:
        """The kind that a topic carries. None for another chamber's topic, which amqtt may deliver unasked."""
        return topic.removeprefix(self.of("")) if topic.startswith(self.of("")) else None
