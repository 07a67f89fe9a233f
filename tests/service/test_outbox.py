from stirwell.service.outbox import Letter, Outbox


async def test_a_long_outage_keeps_memory_bounded_and_every_result_and_the_last_state():
    outbox = Outbox()
    for run in range(5):
        for position in range(500):
            outbox.put(Letter("sweep", bytes(100_000)))
            outbox.put(Letter("state", b"%d" % position))
        outbox.put(Letter("result", b"%d" % run))
    outbox.put(Letter("state", b"last"))
    sent = []
    while not sent or sent[-1].payload != b"last":
        sent.append(await outbox.oldest())
        outbox.remove(sent[-1])
    assert [letter.payload for letter in sent if letter.kind == "result"] == [b"0", b"1", b"2", b"3", b"4"]
    assert sum(len(letter.payload) for letter in sent) <= 16_000_000
