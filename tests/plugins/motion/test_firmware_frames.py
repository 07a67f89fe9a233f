"""The firmware's wire format, on the host's side."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stirwell_plugins.motion.firmware.frames import Command, Decoder, Frame, Status, Verdict, move_body

awkward_bytes = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00"), max_size=60).map(bytes)
frames = st.builds(
    Frame,
    kind=st.integers(0, 255),
    session=st.integers(0, 2**32 - 1),
    sequence=st.integers(0, 2**16 - 1),
    body=st.binary(max_size=60) | awkward_bytes,
    version=st.integers(0, 255),
)
garbage = st.binary(max_size=400) | awkward_bytes


def slow_crc(message):
    crc = 0xFFFF
    for bit in (byte >> shift & 1 for byte in message for shift in range(7, -1, -1)):
        crc = (crc << 1 & 0xFFFF) ^ (0x1021 if crc >> 15 != bit else 0)
    return crc


def test_a_frame_is_laid_out_as_the_manual_says():
    assert slow_crc(b"123456789") == 0x29B1  # the check value of CRC-16/CCITT-FALSE
    crc = slow_crc(bytes.fromhex("01 03 78563412 0700 c0000000 dbffffff 00000000"))
    expected = bytes.fromhex(f"c0 01 03 78563412 0700 dbdc000000 dbddffffff 00000000 {crc:04x} c0")
    assert Frame(Command.MOVE, 0x12345678, 7, move_body([192, -37, 0])).encode() == expected


@given(st.lists(frames, max_size=4))
def test_frames_arrive_whole_or_byte_by_byte(sent):
    stream, decoder = b"".join(frame.encode() for frame in sent), Decoder()
    assert Decoder().feed(stream) == sent
    assert [frame for byte in stream for frame in decoder.feed(bytes([byte]))] == sent


@given(frames, frames, st.data())
def test_trailing_data_waits_for_its_end(first, second, data):
    decoder, split = Decoder(), data.draw(st.integers(0, len(second.encode()) - 1))
    assert decoder.feed(first.encode() + second.encode()[:split]) == [first]
    assert decoder.feed(second.encode()[split:]) == [second]


@given(garbage, frames, garbage)
def test_garbage_yields_nothing_and_costs_no_frame(before, frame, after):
    decoder = Decoder()
    assert decoder.feed(before) + decoder.feed(frame.encode() + after) == [frame]


@given(frames, st.data())
def test_a_flipped_bit_loses_the_frame(frame, data):
    damaged = bytearray(frame.encode())
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    assert Decoder().feed(bytes(damaged)) == []


def test_neither_an_echo_nor_an_old_reply_answers_a_request():
    request = Frame(Command.POLL, 5, 9)
    assert Frame(Verdict.ACCEPTED, 5, 9).answers(request)
    others = [request, Frame(Verdict.ACCEPTED, 5, 8), Frame(Verdict.ACCEPTED, 4, 9)]
    assert not any(frame.answers(request) for frame in others)


@pytest.mark.parametrize("body", [bytes(19), bytes(21), b"\x00\x09" + bytes(18)])
def test_a_status_of_the_wrong_size_or_with_an_unknown_cause_is_refused(body):
    with pytest.raises(ValueError, match=r"20 bytes|Cut"):
        Status.decode(body)
