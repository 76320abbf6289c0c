"""A run that ends: the Seeker goes on until it has settled, and readings then check the place."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from reszo_online import arguments
from reszo_online.arguments import Vector
from reszo_online.managed import ManagedSeeker

T = TypeVar("T")
Calls = Generator[Vector, float, T]  # yields each point to evaluate, and is sent its cost

RELATIVE_TOLERANCE = 1e-6  # of an input's size: the default `tol`
SMALL = 0.1  # a start nearer to zero than this may say nothing of the input's scale
BENT = 0.02  # a second difference over the first: the minimum is then within five scales
WANDER = 3.0  # times its uncertainty: how far noise alone moves an estimate
QUIET_SHARE = 1 / 3  # of a noisy run, for which the estimate must have stayed within that
FIRST_CHECK = 1e-4  # of an input's size
WIDENING = 4.0  # from one distance of the check to the next
LONGEST_WALK = 10  # times max_step, at which the check gives an input up
REPEATS = 8  # readings at the estimate that measure the noise
SIGNIFICANT = 6.0  # standard deviations; there are many comparisons, and few repeats
ROUNDING = 1e-14  # of a cost


class Verdict(NamedTuple):
    minimum: bool
    lower: Vector | None = None  # a point that is significantly better


class Stillness:
    """Counts the readings for which the estimate has stayed near one point."""

    def __init__(self, anchor: Vector) -> None:
        self._anchor, self.count = anchor, 0

    def watch(self, seeker: ManagedSeeker, tolerance: Vector) -> None:
        estimate = seeker.estimate
        self.count += 1
        if (abs(seeker.limits.difference(estimate, self._anchor)) > tolerance).any():
            self._anchor, self.count = estimate, 0


class Search:
    def __init__(
        self, start: Vector, lower: Vector, upper: Vector, tol: float | None, **options: Any
    ) -> None:
        """`options` are the Seeker's."""
        size = start.size
        self._bounds, self._tol, self._options = list(zip(lower, upper, strict=True)), tol, options
        self._start, self._range = start, upper - lower
        self._given = arguments.per_input("scale", options.pop("scale", None), size, np.inf)
        # The paper's methods take their step sizes in units of `scale`, so theirs stays as it is.
        self._guessed = np.isinf(self._range) & np.isinf(self._given)
        self._guessed &= options["method"] == "auto"
        self._scale = np.where(self._guessed, np.where(start, abs(start), 1.0), self._given)
        self._log = arguments.flags("log", options.get("log"), size)
        self._noisy: bool | None = None  # unknown until a point is read twice
        self.seeker = self._build(start)
        widest = arguments.per_input("max_dither", options.get("max_dither"), size, np.inf)
        self._furthest = np.minimum(widest, LONGEST_WALK * self.seeker.limits.max_step)

    def run(self) -> Calls[None]:
        """Ends at a minimum, and only there."""
        yield from self._try_scales()
        patience = 20 + 5 * self._start.size  # every direction is probed several times
        while True:
            tolerance = yield from self._settle(patience)
            level, noise = yield from self._repeat()
            self._noisy = noise > 0
            if tolerance is None:
                continue
            verdict = yield from self._check(tolerance, level, noise)
            if verdict.lower is None:
                yield from self._read(self.seeker.estimate)  # max_step may make it a walk
                if verdict.minimum:
                    return
                patience *= 2
            else:
                # The Seeker had stalled, most likely because an input's scale was a poor guess.
                grown = np.maximum(self._scale, abs(verdict.lower - self.seeker.estimate))
                self._scale = np.where(self._guessed, grown, self._scale)
                self._restart(verdict.lower)

    def _try_scales(self) -> Calls[None]:
        """A small start may be a small input, or only near zero. The cost's curvature tells which.

        Each such scale grows tenfold until the cost bends over a tenth of it, to 1 at most.
        """
        small = np.flatnonzero(self._guessed & ~self._log & (self._scale < SMALL))
        if not small.size:
            return
        level, noise = yield from self._repeat()
        upper = self.seeker.limits.upper
        for i in small:
            while self._scale[i] < 1:
                step = np.zeros(upper.size)
                step[i] = self._scale[i] / (-10 if math.isfinite(upper[i]) else 10)
                if 2 * abs(step[i]) > self._furthest[i]:
                    break
                near = yield from self._read(self._start + step)
                far = yield from self._read(self._start + 2 * step)
                least = max(BENT * abs(near - level), _margin(level, 2 * noise))
                if not abs(far - 2 * near + level) <= least:
                    break
                self._scale[i] = min(max(10 * self._scale[i], 1e-9), 1.0)
        yield from self._read(self._start)
        self._restart(self._start)

    def _restart(self, start: Vector) -> None:
        position, self.seeker = self.seeker.position, self._build(start)
        self.seeker.position = position

    def _build(self, start: Vector) -> ManagedSeeker:
        scale = [s if math.isfinite(s) else None for s in self._scale.tolist()]
        return ManagedSeeker(start, self._bounds, dynamics=False, scale=scale, **self._options)

    def _sizes(self) -> Vector:
        """Wide bounds may only stand for none, so they cap an input's size but do not set it."""
        place = abs(self.seeker.estimate)
        sizes = np.maximum(place, np.where(np.isfinite(self._scale), self._scale, 1.0))
        return np.where(self._log, place, np.minimum(sizes, np.minimum(self._range, self._given)))

    def _settle(self, patience: int) -> Calls[Vector | None]:
        """Seek until the estimate stands still, and return within what tolerance it does.

        None if it is as still as noise would allow, but it is not known whether there is any.
        """
        seeker = self.seeker
        strict, loose, readings = Stillness(seeker.estimate), Stillness(seeker.estimate), 0
        while True:
            cost = yield seeker.ask()
            seeker.tell(cost)
            report = seeker.diagnostics
            if not math.isfinite(cost) or report.phase == "starting":
                continue
            readings += 1
            default = RELATIVE_TOLERANCE * self._sizes()
            tolerance = default if self._tol is None else np.full(default.size, self._tol)
            strict.watch(seeker, tolerance)
            if strict.count >= patience:
                return tolerance
            if self._tol is None and self._noisy is not False and report.uncertainty is not None:
                tolerance = np.fmax(tolerance, WANDER * report.uncertainty)
                loose.watch(seeker, tolerance)
                quiet = loose.count >= max(patience, QUIET_SHARE * readings)
                if quiet and report.phase != "converging":
                    return tolerance if self._noisy else None

    def _repeat(self) -> Calls[tuple[float, float]]:
        """The mean and the standard deviation of readings at the estimate."""
        costs: list[float] = []
        while len(costs) < (REPEATS if len(set(costs)) > 1 or self._noisy else 2):
            costs.append((yield from self._read(self.seeker.estimate)))
        finite = [cost for cost in costs if math.isfinite(cost)] or [math.inf]
        if len(set(finite)) == 1:
            return finite[0], 0.0
        with np.errstate(over="ignore"):
            return float(np.mean(finite)), float(np.std(finite, ddof=1))

    def _check(self, tolerance: Vector, level: float, noise: float) -> Calls[Verdict]:
        """Move each input both ways, ever further, until the cost is clearly higher or lower.

        It is a minimum if the cost never falls, and rises for at least one input.
        """
        if math.isinf(level):
            return Verdict(False)
        limits, sizes = self.seeker.limits, self._sizes()
        centre = limits.snap(self.seeker.estimate, limits.lower, limits.upper)
        margin, furthest = _margin(level, noise), self._furthest
        reach = np.where(np.isfinite(self._range), self._range, np.maximum(sizes, 1.0))
        reach = np.minimum(reach, furthest)
        first = np.maximum(np.maximum(2 * tolerance, FIRST_CHECK * sizes), limits.resolution)
        rose = False
        for i in np.flatnonzero(self._range > 0):
            for sign in (1, -1):
                best, least, distance = centre, level, min(first[i], reach[i])
                while True:
                    x = centre.copy()
                    x[i] += sign * distance
                    x = limits.snap(limits.project(x), limits.lower, limits.upper)
                    if x[i] == best[i] and x[i] in (limits.lower[i], limits.upper[i]):
                        break
                    cost = yield from self._read(x)
                    if not -math.inf < cost <= least + margin:
                        rose = True
                        break
                    if cost < least - margin:
                        best, least = x, cost
                    elif distance >= reach[i] or x[i] in (limits.lower[i], limits.upper[i]):
                        break
                    if distance >= min(furthest[i], reach[i] / RELATIVE_TOLERANCE**2):
                        break
                    distance = min(WIDENING * distance, furthest[i])
                if best is not centre:
                    return Verdict(False, best)
        return Verdict(rose)

    def _read(self, x: Vector) -> Calls[float]:
        """The cost at `x`, after as many calls as `max_step` takes to get there."""
        seeker = self.seeker
        while True:
            before, point = seeker.position.at, seeker.steer(x)
            seeker.arrived(point)
            cost = yield point
            left = abs(seeker.limits.difference(x, point))
            if (left <= seeker.limits.resolution / 2).all() or (point == before).all():
                return cost


def _margin(level: float, noise: float) -> float:
    """The least difference between two costs that counts."""
    return max(SIGNIFICANT * noise, ROUNDING * abs(level))
