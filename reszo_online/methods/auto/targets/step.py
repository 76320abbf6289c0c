"""The Gauss-Newton step, and the dither that goes with it."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.targets import parameters as p
from reszo_online.methods.auto.targets import quadratic
from reszo_online.methods.auto.targets.objective import Objective
from reszo_online.methods.auto.targets.posterior import Posterior
from reszo_online.methods.auto.targets.window import Mask

HARD, SOFT = 1e-10, 1e-4  # an input's bound, and an output's limit, which may be out of reach
FLATTEST = 1e-10  # of the greatest curvature, so that rounding does not steer the step
WITHIN_REACH = 0.8  # of what a step could do for an output that is past its limit
CUT, CUTS = 0.7, 5  # the factor by which a move is shortened, and how often at most


class Step:
    """Minimises the expected cost over the free inputs. Everything is in spans."""

    def __init__(
        self,
        posterior: Posterior,
        objective: Objective,
        multipliers: Vector,
        free: Mask,
        room: tuple[Vector, Vector],
        radius: float,
    ) -> None:
        self._posterior, self._objective, self._free = posterior, objective, free
        self._block = block = np.ix_(free, free)
        slopes, size = posterior.slopes[:, free], int(free.sum())
        gradient = objective.derivatives(posterior.levels) @ slopes
        pulls = objective.derivatives(posterior.levels, multipliers)

        # Gauss-Newton leaves out the outputs' own curvature, which counts where they miss.
        second, doubt = posterior.hessian(pulls)
        values, axes = np.linalg.eigh(second[block])
        hessian = axes * np.hypot(np.maximum(values, 0), p.CAUTION * doubt) @ axes.T
        hessian += slopes.T * (2 * objective.weights) @ slopes
        hessian += p.DOUBT * posterior.slope_covariance(2 * objective.weights)[block]
        curvatures, axes = np.linalg.eigh(hessian)
        curvatures = np.maximum(curvatures, FLATTEST * curvatures[-1] or 1.0)
        self._hessian: Vector = axes * curvatures @ axes.T

        # Where the optimum could be anywhere, steps on a slope within its noise are a random walk.
        root = axes / np.sqrt(curvatures)
        variances, turn = np.linalg.eigh(
            root.T @ posterior.slope_covariance(pulls**2)[block] @ root
        )
        ways, deviations = root @ turn, np.sqrt(abs(variances))
        descents = pulls @ slopes @ ways
        unknown = deviations * np.linalg.norm(ways, axis=0) > p.ANYWHERE
        unknown &= abs(descents) < p.SIGNIFICANT * deviations
        gradient -= self._hessian @ ways @ (descents * unknown)
        self.blind = bool(unknown.all())

        normals = objective.signs[:, None] * slopes[objective.limited]
        lengths = np.sqrt((normals * normals).sum(axis=1))
        slack = np.maximum(-objective.excesses(posterior.levels), -WITHIN_REACH * radius * lengths)
        limit = quadratic.Limit(
            np.vstack([-np.eye(size), np.eye(size), normals]),
            np.concatenate([-room[0][free], room[1][free], slack]),
            np.repeat([HARD, SOFT], [2 * size, slack.size]),
        )
        solution = quadratic.solve(gradient, curvatures, axes, limit, radius)
        self.move = np.zeros(free.size)
        self.move[free] = solution.step
        self.move = np.minimum(np.maximum(self.move, room[0]), room[1])
        self.limited, self.multipliers = solution.limited, solution.multipliers[2 * size :]
        if slack.size:
            self.limited |= self._shorten(p.OVERSHOOT * np.sqrt(size) * lengths)
        self._normals = normals
        self._pressure = solution.multipliers[:size] + solution.multipliers[size : 2 * size]
        self.curvatures = np.zeros(free.size)
        self.curvatures[free] = self._hessian.diagonal()

    def _shorten(self, leeway: Vector) -> bool:
        """Cut the move back while the outputs' curvature may take one too far past its limit."""
        posterior, objective = self._posterior, self._objective
        excesses = objective.excesses(posterior.levels)
        allowed = np.maximum(excesses, excesses / 2) + leeway  # at most half way to a limit
        resting = posterior.predict(0 * self.move, posterior.cycle)[1]
        for cuts in range(CUTS):
            outputs, variances = posterior.predict(self.move, posterior.cycle)
            doubts = np.sqrt(np.maximum(variances - resting, 0.0))[objective.limited]
            if (objective.excesses(outputs) + doubts <= allowed).all():
                return cuts > 0
            self.move *= CUT
        return True

    def doubts(self, outputs: Vector, bounded: Mask) -> tuple[Vector, Vector]:
        """How far the optimum may lie from the step's end, where the outputs are as given.

        That doubt comes from the Jacobian's, and only a dither can lessen it. Returns its principal
        axes as rows, the most costly first, and each input's variance with the levels' part too.
        """
        posterior, objective = self._posterior, self._objective
        squares = objective.derivatives(outputs, self.multipliers) ** 2
        covariance = posterior.slope_covariance(squares)[self._block]

        # An input that is pressed against its bound stays there, and probes run along a limit.
        hessian = self._hessian.copy()
        pinned = bounded[self._free] & (self._pressure**2 > 4 * covariance.diagonal())
        hessian[pinned, pinned] += 1e6 * hessian.trace()
        if self.multipliers.any():
            blur = np.sqrt(posterior.noise + posterior.level_variances)[objective.limited]
            stiffness = self.multipliers / (
                blur + 1e-3 * np.linalg.norm(self._normals, axis=1) + 1e-300
            )
            hessian += self._normals.T * stiffness @ self._normals

        root = np.linalg.inv(np.linalg.cholesky(hessian))
        costs, axes = np.linalg.eigh(root @ covariance @ root.T)
        directions = np.zeros((costs.size, self._free.size))
        directions[:, self._free] = (np.sqrt(abs(costs))[:, None] * axes.T @ root)[::-1]
        pulls = 2 * objective.weights * np.sqrt(posterior.level_variances)
        shifts = pulls[:, None] * posterior.slopes[:, self._free] @ root.T @ root
        variances = (directions * directions).sum(axis=0)
        variances[self._free] += (shifts * shifts).sum(axis=0)
        return directions, variances
