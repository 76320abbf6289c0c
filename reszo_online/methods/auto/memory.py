"""How much memory `auto` takes, so that a run that cannot fit is refused before it starts."""

from typing import NamedTuple

from reszo_online.methods.auto.targets import parameters
from reszo_online.methods.auto.targets.window import capacity

FLOAT = 8


class Memory(NamedTuple):
    """Upper bounds, in bytes, beyond what Python and the libraries take."""

    state: int  # held between cycles, and so the size of a snapshot
    peak: int  # the state, and what a cycle's arithmetic takes for a moment


def memory(inputs: int, targets: int = 0, constraints: int = 0) -> Memory:
    if not targets:
        state = 8 * (1 + constraints) * inputs**2
        return Memory(FLOAT * state, FLOAT * (state + 16 * inputs**2))
    readings, outputs = capacity(inputs), targets + constraints + 1
    table = readings * outputs
    state = parameters.GROUPS * inputs**2 + 2 * readings * inputs + 3 * table + outputs * inputs
    return Memory(FLOAT * state, FLOAT * (2 * state + 17 * readings**2 + 16 * table))
