"""`auto` settles on the optimum that limits on measured outputs allow."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

from reszo_online import Seeker

# The start, the cost, and each output's function and range. Inputs lie in -2..2.
PROBLEMS = {
    "a plane across a bowl": (
        [-1.0, -1.0, 0.0],
        lambda x: (x[0] - 1) ** 2 + 2 * (x[1] - 1) ** 2 + (x[2] - 0.5) ** 2,
        {"heat": (lambda x: 40 + 10 * x.sum(), (None, 50))},
    ),
    "a slope within a disc": (
        [0.2, -0.3],
        lambda x: -x[0] - 2 * x[1],
        {"power": (lambda x: x @ x, (None, 1.5))},
    ),
    "two limits, from a start outside them": (
        [-1.5, 1.5, -1.0, 1.0],
        lambda x: (x - 0.3) @ (x - 0.3) + 0.5 * x[0] * x[1],
        {
            "voltage": (lambda x: 230 + 5 * x[0] + 2 * np.sin(x[2]), (235, 240)),
            "current": (lambda x: np.exp(x[1] / 2) + x[3], (None, 0.8)),
        },
    ),
    "a limit that is not reached": (
        [-1.0, -1.0],
        lambda x: (x[0] - 0.5) ** 2 + (x[1] - 0.2) ** 2,
        {"heat": (lambda x: x.sum(), (None, 1.5))},
    ),
}
NOISE = 0.005  # of the start's gap for the cost, and of an output's change from start to optimum


def ends(limit):
    return -np.inf if limit[0] is None else limit[0], limit[1]


def solve(name, seed, cycles=1500):
    """The estimate's error as a share of the start's, and each output's excess over its noise."""
    start, cost, outputs = PROBLEMS[name]
    start, rng = np.array(start), np.random.default_rng(seed)
    bounds = [(-2, 2)] * start.size
    limits = [NonlinearConstraint(output, *ends(limit)) for output, limit in outputs.values()]
    best = minimize(cost, start, method="SLSQP", bounds=bounds, constraints=limits)
    gap = abs(cost(start) - best.fun)
    noises = {key: NOISE * abs(f(start) - f(best.x)) for key, (f, _) in outputs.items()}

    constraints = {key: limit for key, (_, limit) in outputs.items()}
    seeker = Seeker(start, bounds, constraints=constraints, seed=seed)
    for _ in range(cycles):
        x = seeker.ask()
        measured = {key: rng.normal(f(x), noises[key]) for key, (f, _) in outputs.items()}
        seeker.tell(rng.normal(cost(x), NOISE * gap), outputs=measured)
    x = seeker.estimate
    excesses = [
        max(ends(limit)[0] - f(x), f(x) - limit[1]) / noises[key]
        for key, (f, limit) in outputs.items()
    ]
    return abs(cost(x) - best.fun) / gap, max(excesses)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_ends_at_scipys_optimum(name, seed):
    error, excess = solve(name, seed)
    assert error < 0.01
    assert excess < 1


def test_a_limit_that_cannot_be_met_is_approached():
    seeker = Seeker([0.5, 0.5], [(0, 1)] * 2, constraints={"heat": (None, -1)}, seed=0)
    for _ in range(500):
        x = seeker.ask()
        seeker.tell(-x[0] + (x[1] - 0.7) ** 2, outputs={"heat": x[0]})
    assert seeker.estimate[0] == pytest.approx(0, abs=0.01)


def test_a_limit_is_released_when_the_optimum_moves_inside_it():
    seeker = Seeker([0.1], [(0, 1)], constraints={"heat": (None, 0.6)}, seed=0)
    for wanted, allowed in ((0.9, 0.6), (0.3, 0.3)):
        for _ in range(300):
            (x,) = seeker.ask()
            seeker.tell((x - wanted) ** 2, outputs={"heat": x})
        assert seeker.estimate[0] == pytest.approx(allowed, abs=0.005)
