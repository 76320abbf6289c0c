from reszo_online.status import AT_FAULT, AT_SAFE, State

__all__ = ["AT_FAULT", "AT_SAFE", "State"]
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

LATCHED = frozenset({State.PAUSED, State.SAFE, State.TRIPPED})  # these outlast a restart
