"""The safety table by itself, over every state that it can reach."""

import contextlib
from dataclasses import replace

from stirwell.api.errors import RefusedError
from stirwell.chamber.safety import STOPS, TRANSITIONS, Event, Hold, Room, Safety, Work


def transitions():
    """Each reachable state, with each event that it allows and the state that follows."""
    seen, unexplored = {Safety()}, [Safety()]
    while unexplored:
        state = unexplored.pop()
        for event in Event:
            with contextlib.suppress(RefusedError):
                following = replace(state.after(event), stops=0)
                yield state, event, following
                if following not in seen:
                    seen.add(following)
                    unexplored.append(following)


def test_every_state_has_its_row_and_can_be_reached():
    reached = {part for _, _, state in transitions() for part in (state.room, state.hold, state.work)}
    assert reached == set(TRANSITIONS) == {*Room, *Hold, *Work}


def test_nothing_may_move_after_any_stop():
    assert [(state, event) for state, event, after in transitions() if event in STOPS and after.may_move] == []


def test_only_a_persons_word_says_that_the_chamber_is_empty_again():
    emptying = {
        event for state, event, after in transitions() if state.someone_may_be_inside > after.someone_may_be_inside
    }
    assert emptying == {Event.START, Event.CONTINUE, Event.CONFIRM}


def test_only_a_persons_word_lifts_a_pause():
    lifting = {
        event for state, event, after in transitions() if (state.hold, after.hold) == (Hold.PAUSED, Hold.RELEASED)
    }
    assert lifting == {Event.START, Event.CONTINUE}


def test_only_a_reset_clears_the_emergency_stop():
    stopped = Room.EMERGENCY_STOP
    assert {event for state, event, after in transitions() if state.room is stopped is not after.room} == {Event.RESET}
    assert all(after.room is stopped for _, event, after in transitions() if event is Event.STOP_TRIPPED)
