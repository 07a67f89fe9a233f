"""The instrument's other channels. Their sweeps would delay ours, and keep an Anritsu's source on."""

from itertools import takewhile

from stirwell.api import InputError
from stirwell_plugins.receivers.vna.dialect import fill_address
from stirwell_plugins.receivers.vna.panel import Panel, reads_as
from stirwell_plugins.receivers.vna.session import Session, unquoted

_MOST_CHANNELS = 200
_MOST_UNLISTED = 16


def require_channel(session: Session) -> None:
    """Refuse a `vna.channel` that is not set up. Some instruments would create it, without any calibration."""
    channel = session.settings.channel
    if channel == 1:
        return
    listed = _listed(session)
    if listed and channel not in listed:
        numbers = ", ".join(map(str, listed))
        raise InputError(f"vna.channel: the VNA has no channel {channel}, only {numbers}. Set it up at its panel.")


def hold_other_channels(session: Session, panel: Panel) -> list[str]:
    """Stop every other channel that sweeps, until the panel is handed back. Give the commands that were not obeyed."""
    for channel in _listed(session) or _probed(session):
        if channel != session.settings.channel and _is_sweeping(session, channel):
            panel.other_channels[channel] = _sweep_time_s(session, channel)
    disobeyed = []
    for channel in panel.other_channels:
        disobeyed += panel.changes.make_if_known(session, _holding(session, channel))
    return disobeyed


def _listed(session: Session) -> list[int]:
    """The channels that the instrument says it has. The list is empty if it does not tell."""
    channels = session.dialect.channels
    if channels is None:
        return []
    if channels.catalogue:  # R&S follows each number with the channel's name
        items = map(unquoted, (session.ask_if_known(channels.catalogue) or "").split(","))
        return [int(item) for item in items if item.isdecimal() and int(item) > 0]
    count = int(session.number_if_known(channels.count) or 0)
    return list(range(1, min(count, _MOST_CHANNELS) + 1))


def _probed(session: Session) -> list[int]:
    """The channels from 1 up to the first for which the instrument has no answer."""
    return list(takewhile(lambda channel: _answers_for(session, channel), range(1, _MOST_UNLISTED + 1)))


def _answers_for(session: Session, channel: int) -> bool:
    return any(session.ask_if_known(f"{name}?") for name in _holding(session, channel))


def _is_sweeping(session: Session, channel: int) -> bool:
    if not _answers_for(session, channel):
        return False
    return not all(reads_as(session, name, value) for name, value in _holding(session, channel).items())


def _holding(session: Session, channel: int) -> dict[str, str]:
    channels = session.unaddressed_dialect.channels
    if channels is None:
        return {}
    return {fill_address(name, channel): value for name, value in channels.hold.items()}


def _sweep_time_s(session: Session, channel: int) -> float:
    query = session.unaddressed_dialect.sweep.time
    if query is None:
        return 0.0
    return max(0.0, session.number_if_known(fill_address(query, channel)) or 0.0)
