"""The estimators and the planner, over one group of inputs: all of them, unless they are many."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.base import Problem
from reszo_online.methods.unified.arrays import Array, Index, Mask
from reszo_online.methods.unified.estimator import Estimator
from reszo_online.methods.unified.layout import Layout
from reszo_online.methods.unified.objective import Objective
from reszo_online.methods.unified.planner import REACHED, Outlook, Planner
from reszo_online.methods.unified.posterior import Posterior
from reszo_online.methods.unified.settings import Settings
from reszo_online.methods.unified.space import Box, Space
from reszo_online.snapshot import Stateful

SHORTEST_TURN, LONGEST_TURN = 2, 40  # probes for each input of a group
TURN = 0.3  # of the run so far: a round of turns grows with it, to average more noise


def group_size(inputs: int, targeted: bool, s: Settings) -> int:
    """Equal groups, and larger ones with targets, whose Jacobian is worth more when it is whole."""
    return math.ceil(inputs / math.ceil(inputs / (s.group * (1 + targeted))))


class Search(Stateful):
    """Its methods take and give vectors of all the inputs, in spans."""

    def __init__(self, centre: Vector, objective: Objective, problem: Problem, s: Settings) -> None:
        self._rng, self._s, self._cycles = problem.rng, s, 0
        self._layout = Layout(group_size(centre.size, objective.targeted, s), problem.dynamics, s)
        self._waiting: Index = np.arange(centre.size)  # the inputs, in the order of their turns
        self.estimators: list[Estimator] = []  # the cost's, and the limited outputs' if any
        self._take_turn(centre, objective)

    @property
    def cost(self) -> Estimator:
        return self.estimators[0]

    @property
    def dwell(self) -> float:
        return self.planner.dither.dwell

    @property
    def settling(self) -> float:
        return self.planner.settling or 0.0

    def noise(self) -> Vector | None:
        """Each output's standard deviation, once all are known."""
        known = [Posterior(e.live, e.weights).noise for e in self.estimators if e.live]
        return np.sqrt(np.concatenate(known)) if len(known) == len(self.estimators) else None

    def reached(self, centre: Vector) -> Vector:
        """The estimate, as far as the plant has followed it."""
        reached = centre.copy()
        reached[self.inputs] = self.planner.means[REACHED]
        return reached

    def move_to(self, centre: Vector) -> None:
        self.planner.move_to(centre[self.inputs])

    def follow(self, objective: Objective, before: Objective | None, centre: Vector) -> None:
        """Keep each estimator that still has the outputs that it needs."""
        self._objective, start = objective, centre[self.inputs]
        self.estimators = [
            self.estimators[i]
            if before and before.columns[i] == objective.columns[i]
            else Estimator(self._layout, start, width, i == 0 and width == 1, self._rng, self._s)
            for i, width in enumerate(objective.widths)
        ]

    def add(self, point: Vector, centre: Vector, values: list[list[float]] | None) -> None:
        point, centre, self._cycles = point[self.inputs], centre[self.inputs], self._cycles + 1
        for i, estimator in enumerate(self.estimators):
            estimator.record.add(point, centre, values[i] if values else None)

    def learn(self, centre: Vector, probing: bool) -> None:
        for estimator in self.estimators:
            estimator.learn(centre[self.inputs], probing)

    def plan(
        self, space: Space, centre: Vector, position: Vector, idle: Mask, move: bool
    ) -> tuple[Vector, Array, Outlook | None]:
        """The new estimate, the next offsets from it, and the outlook once there is a model."""
        if move and self._turn_is_over(centre.size):
            earlier, planner = self.estimators, self.planner
            self._take_turn(centre, self._objective)
            self.planner.dither.dwell, self.planner.settling = (
                planner.dither.dwell,
                planner.settling,
            )
            for new, old in zip(self.estimators, earlier, strict=True):
                new.inherit(old, centre[self.inputs])
        inputs, outlook = self.inputs, None
        wider = min(math.sqrt(centre.size / inputs.size), 2)  # a part of the inputs does less
        each = space.low, space.high, space.max_step, space.resolution, space.most, position, idle
        box = Box._make([*(values[inputs] for values in each), space.room(centre) * wider])
        if self.cost.live:
            centre = centre.copy()
            centre[inputs], some, outlook = self.planner.plan(
                self.estimators, self._objective, centre[inputs], box, move
            )
        else:
            some = self.planner.dither.blind(self.cost, box)
        offsets = np.zeros((len(some), centre.size))
        offsets[:, inputs] = some
        return centre, offsets, outlook

    def _turn_is_over(self, size: int) -> bool:
        share, sweep = self.inputs.size / size, self.inputs.size * self.dwell
        turn = min(max(TURN * share * self._cycles, SHORTEST_TURN * sweep), LONGEST_TURN * sweep)
        return (
            share < 1
            and self.cost.record.count > turn
            and not (self.cost.live and self.cost.opening)
        )

    def _take_turn(self, centre: Vector, objective: Objective) -> None:
        count, waiting = self._layout.size, self._waiting
        if waiting.size < count:
            others = np.setdiff1d(np.arange(centre.size), waiting)
            waiting = np.r_[waiting, self._rng.permutation(others)]
        self.inputs, self._waiting = waiting[:count].copy(), waiting[count:].copy()
        self.planner = Planner(centre[self.inputs], self._rng, self._s)
        self.follow(objective, None, centre)
