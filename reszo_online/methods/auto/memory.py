"""How much memory `auto` takes, so that a run that cannot fit is refused before it starts."""

from typing import NamedTuple

from reszo_online.methods.auto.model import parameters as model
from reszo_online.methods.auto.model.variances import SOURCES
from reszo_online.methods.auto.targets import parameters
from reszo_online.methods.auto.targets.window import capacity

FLOAT = 8
# Floats. The other stages and the start hold a bounded number of readings, and some vectors.
FIXED_STATE, VECTORS, FIXED_PEAK = 150_000, 150, 5_000_000


class Memory(NamedTuple):
    """Upper bounds, in bytes, beyond what Python and the libraries take."""

    state: int  # held between cycles, and so the size of a snapshot
    peak: int  # the state, and what a cycle's arithmetic takes for a moment


def memory(inputs: int, targets: int = 0, constraints: int = 0) -> Memory:
    state, work = (
        _with_targets(inputs, targets + constraints + 1)
        if targets
        else _with_filters(inputs, constraints + 1)
    )
    state += FIXED_STATE + VECTORS * inputs + 2000 * (targets + constraints)
    return Memory(FLOAT * state, FLOAT * (state + work + FIXED_PEAK))


def _with_filters(inputs: int, filters: int) -> tuple[int, int]:
    """The floats that are held, and those that a cycle takes besides."""
    if inputs > model.DIAGONAL_UP_TO:
        each = (5 * SOURCES + 1) * (inputs + 3)
        return filters * each, 40 * each + 30 * filters * inputs
    bends = inputs * (inputs + 1) // 2 if inputs <= model.FULL_UP_TO else inputs
    states = 2 + 2 * inputs + bends
    each = SOURCES * states**2 + (1 + SOURCES) * states
    # Each of an output's two limits holds a copy of its covariance while a step is planned.
    return filters * each, 4 * each + 2 * filters * states**2


def _with_targets(inputs: int, outputs: int) -> tuple[int, int]:
    readings = capacity(inputs)
    table = readings * outputs
    state = parameters.GROUPS * inputs**2 + 2 * readings * inputs + 3 * table + outputs * inputs
    return state, state + 17 * readings**2 + 16 * table
