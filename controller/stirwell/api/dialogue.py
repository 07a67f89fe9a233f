"""The record of what drivers and their devices say to each other, which `stirwell check --bundle` collects."""

import logging
from typing import Literal

DIALOGUE_LOG = logging.getLogger("stirwell.dialogue")
DIALOGUE_LOG.setLevel(logging.INFO)  # silent until somebody collects it
DIALOGUE_LOG.propagate = False

_MOST_SHOWN = 400


def log_dialogue(device: str, event: Literal["sent", "received", "failed"], data: str | bytes) -> None:
    """Record one message to or from a device, which is named by its address. Any thread may call this."""
    if not DIALOGUE_LOG.isEnabledFor(logging.DEBUG):
        return
    shown = repr(data[:_MOST_SHOWN])
    if len(data) > _MOST_SHOWN:
        shown += f" and {len(data) - _MOST_SHOWN} more bytes"
    DIALOGUE_LOG.debug("%s %s %s", device, event, shown)
