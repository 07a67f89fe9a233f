"""Sound payloads and serial frames, mutated at random, through their decoders."""

import contextlib
from collections import Counter

from stirwell.api import InputError
from stirwell.service.parsing import parse
from stirwell_plugins.motion.firmware.frames import Command, Decoder, Frame, move_body
from stirwell_protocol import ProtocolError
from stirwell_protocol.codec import JSON, MSGPACK, decode
from tests.rigs import ROOT

START = {"command": "start", "target": "1dB", "bands": ["2GHz:3GHz"], "options": {"linear": {"steps": [7, 13.5]}}}
START |= {"id": "1", "client": "bench", "labels": {"device": "A17"}, "expires": "2026-01-01T00:00:00Z"}


def _mutated(rng, sound):
    data = bytearray(sound)
    for _ in range(rng.randint(1, 4)):
        at, length = rng.randrange(len(data) + 1), rng.randint(0, 3)
        data[at : at + length] = rng.choice(
            [rng.randbytes(length), b"", data[at : at + 9] * 2, b"\xdd\xff\xff\xff\xff"]
        )
    return bytes(data)


def fuzz(folder, rng, times):
    counts, frame = Counter(), Frame(Command.MOVE, 0xC0DB, 7, move_body([1, -2, 0xC0]))
    messages = [
        (path.stem.partition("-")[0], path.read_bytes())
        for path in sorted(ROOT.glob("tests/compatibility/version1/*.msgpack"))
    ]
    for _ in range(times):
        codec, (kind, message) = rng.choice([JSON, MSGPACK]), rng.choice([m for m in messages if m[0] != "command"])
        with contextlib.suppress(InputError, ProtocolError):
            request = parse(codec.unpack(_mutated(rng, codec.dump(START)))).request
            counts["commands still sound"] += bool(JSON.encode(request) and MSGPACK.encode(request))
        with contextlib.suppress(ProtocolError):
            counts["messages still sound"] += decode(kind, _mutated(rng, message)).kind == kind
        *damaged, last = Decoder().feed(_mutated(rng, frame.encode()) + frame.encode())
        assert last == frame
        counts["damaged frames that passed their CRC"] += sum(each != frame for each in damaged)
        counts["inputs"] += 3
    return counts
