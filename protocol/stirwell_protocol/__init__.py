"""Stirwell's MQTT protocol, and a client for test benches. The names listed here are public."""

from stirwell_protocol.client import Client, CommandError, chambers, connect
from stirwell_protocol.codec import ProtocolError
from stirwell_protocol.messages import BandFigures, Event, Notice, Progress, Request, Result, State, Target

__all__ = [
    "BandFigures", "Client", "CommandError", "Event", "Notice", "Progress", "ProtocolError", "Request", "Result",
    "State", "Target", "chambers", "connect",
]  # fmt: skip
