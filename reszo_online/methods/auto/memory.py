"""How much memory `auto` takes, so that a run that cannot fit is refused before it starts."""

from typing import NamedTuple

from reszo_online.methods.auto.estimator import affordable
from reszo_online.methods.auto.layout import Layout
from reszo_online.methods.auto.search import group_size
from reszo_online.methods.auto.settings import SETTINGS

FLOAT = 8
VECTORS = 150  # of all the inputs, in the plan and in the opening
COPIES = 8  # of the filters, while they are updated


class Memory(NamedTuple):
    """Upper bounds, in bytes, beyond what Python and the libraries take."""

    state: int  # held between cycles, and so the size of a snapshot
    peak: int  # the state, and what a cycle's arithmetic takes for a moment


def memory(inputs: int, targets: int = 0, constraints: int = 0) -> Memory:
    s, state, work = SETTINGS, VECTORS * inputs, 0
    layout = Layout(group_size(inputs, targets > 0, s), True, s)
    filters, n = affordable(s.filters, layout) + affordable(s.candidates, layout), layout.states
    for outputs in filter(None, (targets + 1, constraints)):
        state += s.record * (2 * layout.size + outputs + 2) + filters * (n + 2) * (n + outputs + 10)
        work = max(work, COPIES * filters * (n + 2 * s.opening) * (n + 2 * s.opening + outputs))
    return Memory(FLOAT * state, FLOAT * (state + work))
