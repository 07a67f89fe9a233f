"""The states of a run, and every way from one to another."""

from enum import StrEnum


class RunState(StrEnum):
    PREPARING = "preparing"
    HOMING = "homing"
    MOVING = "moving"
    SETTLING = "settling"
    SWEEPING = "sweeping"
    PAUSED = "paused"
    STOPPING = "stopping"
    ANALYSING = "analysing"
    FINISHED = "finished"


ROUTINE = {RunState.MOVING, RunState.SETTLING, RunState.SWEEPING}

# A sweep is reached only through settling. Its transfer, storage and statistics overlap the states that follow it.
TRANSITIONS: dict[RunState, set[RunState]] = {
    RunState.PREPARING: {RunState.HOMING, RunState.MOVING, RunState.PAUSED, RunState.STOPPING},
    RunState.HOMING: {RunState.MOVING, RunState.PAUSED, RunState.STOPPING},
    RunState.MOVING: {RunState.SETTLING, RunState.PAUSED, RunState.STOPPING},
    RunState.SETTLING: {RunState.SWEEPING, RunState.MOVING, RunState.PAUSED, RunState.STOPPING},
    RunState.SWEEPING: {RunState.MOVING, RunState.PAUSED, RunState.STOPPING},
    RunState.PAUSED: {RunState.HOMING, RunState.MOVING, RunState.STOPPING},
    RunState.STOPPING: {RunState.ANALYSING, RunState.FINISHED},
    RunState.ANALYSING: {RunState.FINISHED},
    RunState.FINISHED: set(),
}


def advance(state: RunState, to: RunState) -> RunState:
    if to not in TRANSITIONS[state]:
        raise RuntimeError(f"a run cannot go from {state} to {to}")
    return to
