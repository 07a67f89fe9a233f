import pytest

from stirwell.service.outbox import Outbox, Outgoing


async def test_a_long_outage_keeps_memory_bounded_and_every_result_and_the_last_state():
    dropped = []
    outbox = Outbox(lambda message: dropped.append(message.kind))
    for run in range(5):
        for position in range(500):
            outbox.put(Outgoing("sweep", bytes(100_000)))
            outbox.put(Outgoing("state", b"%d" % position))
        outbox.put(Outgoing("result", b"%d" % run))
    outbox.put(Outgoing("state", b"last"))
    kept = list(outbox)
    assert [message.payload for message in kept if message.kind == "result"] == [b"0", b"1", b"2", b"3", b"4"]
    assert kept[-1].payload == b"last"
    assert sum(len(message.payload) for message in kept) <= 16_000_000
    assert len(kept) + len(dropped) == 5006


@pytest.mark.parametrize(
    ("kinds", "superseded"),
    [
        ("state sweep progress state", True),
        ("progress state progress", True),
        ("state reply/bench state", False),  # the reply to `status` promises that the state came first
        ("state progress", False),
        ("sweep sweep", False),
    ],
)
async def test_only_a_state_or_progress_that_nothing_depends_on_is_superseded(kinds, superseded):
    outbox = Outbox(pytest.fail)
    for kind in kinds.split():
        outbox.put(Outgoing(kind, b""))
    assert outbox.oldest_is_superseded() == superseded
