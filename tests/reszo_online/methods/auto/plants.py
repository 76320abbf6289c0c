"""Small plants in the unit box, and a loop that drives them."""

import numpy as np

from reszo_online import Seeker


class Bowl:
    """A rotated quadratic that is 1 at the start and 0 at `best`."""

    def __init__(self, size, seed=0, condition=10):
        self.rng = rng = np.random.default_rng([seed, size])
        self.size = size
        self.best = rng.uniform(0.35, 0.65, size)
        self.start = self.best + rng.choice([-1, 1], size) * rng.uniform(0.15, 0.3, size)
        turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
        self._hessian = turn * np.geomspace(1, condition, size) @ turn.T
        self._hessian /= self(self.start)

    def __call__(self, x):
        return (x - self.best) @ self._hessian @ (x - self.best)

    def noisy(self, level):
        return lambda x: self(x) + level * self.rng.standard_normal()

    def seeker(self, seed=0, **options):
        return Seeker(self.start, [(0, 1)] * self.size, seed=seed, **options)


def drive(seeker, cost, cycles):
    """Returns the setpoints."""
    setpoints = []
    for _ in range(cycles):
        setpoints.append(seeker.ask())
        seeker.tell(cost(setpoints[-1]))
    return np.array(setpoints)


def regret(gap, setpoints):
    return np.mean([gap(x) for x in setpoints])
