"""The guard goes back from a search that does harm, and leaves a good one alone."""

import numpy as np
import pytest

from reszo_online.methods.unified.guard import SHARE, Guard
from reszo_online.methods.unified.settings import SETTINGS


def walk(cost, seed, cycles=1500):
    """A search that walks upwards, knows of no lag, and stops once it has been sent back.

    Returns where it ends, and the share of the cycles that went to comparisons.
    """
    rng, centre, pace, compared = np.random.default_rng(seed), np.zeros(1), 0.004, 0
    guard, slow = Guard(centre, True, SETTINGS), 0.0
    for cycle in range(cycles):
        x = guard.visit(centre, 0.002, np.inf) if guard.comparing else centre
        if guard.comparing:
            compared += 1
        elif x is not centre:
            centre, pace = x, 0.0
        else:
            centre = np.minimum(centre + pace, 0.7)
            guard.watch(centre, 0.005, 0.002, 0.0, 1.0, stuck=centre[0] == 0.7)
        slow += (x[0] - slow) / 6
        guard.add(cost(x[0], slow, cycle) + 0.002 * rng.standard_normal())
    return centre[0], compared / cycles


HARMFUL = {
    "at once": lambda x, slow, t: x,
    "behind a lag": lambda x, slow, t: slow,
    "after a response the wrong way": lambda x, slow, t: x - 3 * (x - slow),
}


@pytest.mark.parametrize("name", HARMFUL)
def test_it_goes_back_from_a_search_that_does_harm(name):
    assert max(walk(HARMFUL[name], seed)[0] for seed in range(10)) < 0.06


@pytest.mark.parametrize(("rise", "most"), [(0, 0), (0.01, SHARE + 0.1)])
def test_it_takes_no_rising_baseline_for_harm(rise, most):
    for seed in range(10):
        end, share = walk(lambda x, slow, t: rise * t - slow, seed)
        assert end == 0.7
        assert share <= most
