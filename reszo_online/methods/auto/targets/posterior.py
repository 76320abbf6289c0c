"""What the readings say of every output near the estimate."""

import math

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.methods.auto.targets import kriging as k
from reszo_online.methods.auto.targets import parameters as p
from reszo_online.methods.auto.targets.kriging import Design, Kriging
from reszo_online.methods.auto.targets.window import Window
from reszo_online.snapshot import Stateful


class Groups(Stateful):
    """Outputs that are alike in curvature, noise and drift share their relative variances."""

    def __init__(self, outputs: int) -> None:
        self.variances = k.first_variances()[None]  # a row a group
        self.members: NDArray[np.intp] = np.zeros(outputs, np.intp)

    def regroup(self, deviances: Vector, strangeness: Vector) -> None:
        """Put each output where it fits best, and let one that fits badly found a group."""
        deviances[self.members, np.arange(self.members.size)] -= 1  # no move for a trifle
        self.members = deviances.argmin(axis=0)
        self.prune()
        crowded = np.bincount(self.members)[self.members] > 1
        odd = int((strangeness * crowded).argmax())
        if len(self.variances) < p.GROUPS and crowded[odd] and strangeness[odd] > p.SPLIT:
            self.variances = np.vstack([self.variances, self.variances[self.members[odd]]])
            self.members[odd] = len(self.variances) - 1

    def prune(self) -> None:
        used, self.members = np.unique(self.members, return_inverse=True)
        self.variances = self.variances[used]


class Posterior(Stateful):
    """A quadratic for each output, about `centre` and in spans, and its uncertainty."""

    def __init__(
        self, window: Window, groups: Groups, centre: Vector, span: Vector, cycle: int, rounds: int
    ) -> None:
        """Fit the window, after `rounds` steps towards more likely variances.

        This also marks the window's outliers, guesses what it misses, and moves `groups` on.
        """
        self.centre, self.cycle = centre, cycle
        self._offsets = (window.points - centre) / span
        design = Design(self._offsets, cycle - window.cycles, window.epochs[-1] - window.epochs)
        reference = window.values[-1].copy()
        readings = window.values - reference
        outputs, size = reference.size, centre.size

        self._members, self._variances = groups.members.copy(), groups.variances.copy()
        self._weights = np.zeros_like(readings)
        self._covariances = np.zeros((len(groups.variances), size + 1, size + 1))
        self._unknown_curvature = np.zeros(len(groups.variances))
        self.levels, self.amplitudes = reference.copy(), np.zeros(outputs)
        self.worth = np.zeros(len(window))
        self.drifting = False
        deviances, strangeness = np.zeros((len(groups.variances), outputs)), np.zeros(outputs)

        for group, variances in enumerate(self._variances):
            mine = np.flatnonzero(self._members == group)
            own = readings[:, mine]
            for _ in range(rounds):
                fit = Kriging(design, groups.variances[group].copy())
                fit.impute(own, window.missing[:, mine])
                weights, amplitudes = fit.solve(own)
                live = amplitudes > 0
                if live.any():
                    explained = fit.explained(weights[:, live], amplitudes[live])
                    groups.variances[group] = fit.improved(explained)
                    shares = abs(fit.shares[:, None])
                    strangeness[mine[live]] = (
                        abs(explained - shares) / np.sqrt(2 * shares + 1)
                    ).max(0)
            variances[:] = fit.variances
            readings[:, mine] = own
            _mark_outliers(window, mine[live], fit, weights[:, live], amplitudes[live])
            self._weights[:, mine], self.amplitudes[mine] = weights, amplitudes
            self.levels[mine] += fit.level_weights @ own
            self._covariances[group], worth = fit.covariance()
            self.worth += worth * live.any()
            known = fit.shares[k.CURVATURE] / (size * (size + 1) / 2)
            self._unknown_curvature[group] = variances[k.CURVATURE] * max(1 - known, 0.0)
            self.drifting |= bool(fit.shares[k.WALK] + fit.shares[k.TREND] > 1)
            if len(deviances) > 1:
                deviances[group] = fit.deviance(readings)

        np.copyto(window.values, readings + reference, where=window.missing)
        groups.regroup(deviances, strangeness)
        self.slopes: Vector = self._weights.T @ self._offsets  # the Jacobian
        own_variances = self._variances[self._members]
        self.noise: Vector = self.amplitudes * own_variances[:, k.NOISE]  # as variances
        self.level_variances: Vector = self.amplitudes * self._covariances[self._members, 0, 0]

    def predict(self, offset: Vector, cycle: int) -> tuple[Vector, Vector]:
        """Each output's next reading at this offset from the centre, and its variance."""
        inner = self._offsets @ offset
        terms = np.array([inner * inner, self._offsets**2 @ offset**2, inner * inner * inner])
        factors = self._variances[self._members, k.CURVATURE : k.CUBIC + 1].T
        mean = self.levels + self.slopes @ offset + (factors * (terms @ self._weights)).sum(axis=0)

        row, square, wait = np.r_[1.0, offset], float(offset @ offset), abs(cycle - self.cycle)
        unit = np.zeros(k.TERMS)
        unit[[k.CURVATURE, k.OWN_CURVATURE, k.CUBIC]] = square**2, (offset**4).sum(), 2 * square**3
        unit[[k.NOISE, k.WALK, k.TREND]] = 1, wait, wait**2 * (p.TREND_CYCLES + wait / 3)
        variances = abs(self._covariances @ row @ row) + self._variances @ unit
        return mean, self.amplitudes * variances[self._members]

    def slope_covariance(self, squares: Vector) -> Vector:
        """Of the gradient of a weighted sum of the outputs, given the weights' squares."""
        return np.tensordot(self._by_group(squares), self._covariances[:, 1:, 1:], 1)

    def hessian(self, weights: Vector) -> tuple[Vector, float]:
        """Of a weighted sum of the outputs, and the standard deviation of a curvature."""
        factors = 2 * self._variances[self._members, k.CURVATURE : k.CUBIC] * weights[:, None]
        mixed, own = (self._weights @ factors).T
        hessian = self._offsets.T * mixed @ self._offsets + np.diag(own @ self._offsets**2)
        return hessian, 2 * math.sqrt(self._by_group(weights**2) @ self._unknown_curvature)

    def _by_group(self, squares: Vector) -> Vector:
        sums = np.bincount(self._members, squares * self.amplitudes, len(self._variances))
        return np.asarray(sums, dtype=float)


def _mark_outliers(
    window: Window, columns: NDArray[np.intp], fit: Kriging, weights: Vector, amplitudes: Vector
) -> None:
    """Drop each output's worst entry, if the others rule it out. The newest may begin a jump."""
    older = slice(0, len(window) - 3)
    if fit.design.freedom > p.OUTLIER**2 and columns.size:
        scores = weights[older] ** 2 / (fit.precision.diagonal()[older, None] + 1e-9) / amplitudes
        # An outlier inflates the amplitude that it is judged by.
        limit = p.OUTLIER**2 / (1 + p.OUTLIER**2 / fit.design.freedom)
        far = scores.max(axis=0) > limit
        window.missing[scores.argmax(axis=0)[far], columns[far]] = True
