"""The controller's states, and what moves it between them."""

from enum import StrEnum


class State(StrEnum):
    RUNNING = "running"  # dithering and learning
    RETURNING = "returning"  # ramping back to the estimate, and then running
    PAUSED = "paused"  # at the estimate, with no dither
    SAFE = "safe"  # at the safe values, on request
    TRIPPED = "tripped"  # at the safe values, after a reading past a trip level
    FAULTED = "faulted"  # at the safe values, after any other fault
    STOPPING = "stopping"  # on the last ramp
    STOPPED = "stopped"
    FINISHED = "finished"


COMMANDS = ("pause", "resume", "safe", "stop")

_FAULTS = {"trip": State.TRIPPED, "fault": State.FAULTED}
_ACTIVE = {"pause": State.PAUSED, "safe": State.SAFE, "leave": State.STOPPING, **_FAULTS}

# An event that a state does not list leaves it as it is. So a plant that was sent to its safe
# values stays there when the controller leaves, and only `resume` brings it back.
TRANSITIONS: dict[State, dict[str, State]] = {
    State.RUNNING: _ACTIVE,
    State.RETURNING: {**_ACTIVE, "arrive": State.RUNNING},
    State.PAUSED: {**_ACTIVE, "resume": State.RETURNING},
    State.SAFE: {**_FAULTS, "resume": State.RETURNING},
    State.TRIPPED: {"resume": State.RETURNING},
    State.FAULTED: {"resume": State.RETURNING, "trip": State.TRIPPED},
    State.STOPPING: {**_FAULTS, "safe": State.SAFE},
}

AT_FAULT = frozenset({State.TRIPPED, State.FAULTED})
AT_SAFE = AT_FAULT | {State.SAFE}
LATCHED = frozenset({State.PAUSED, State.SAFE, State.TRIPPED})  # these outlast a restart
