"""The least cost along a line, by parabolas through readings."""

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

TRIALS = 5  # readings, at most
REACH = 3.0  # times the length covered so far: the farthest that a parabola is believed
TOLERANCE = 0.1  # of the gain so far: a further gain that is not worth a reading


class LineSearch(Stateful):
    """Lengths are multiples of `way`. The slope is that at zero, if it is known.

    It ends when another reading would gain less than `worth`.
    """

    def __init__(
        self,
        way: Vector,
        cost: float,
        first: float,
        longest: float,
        worth: float,
        slope: float | None = None,
    ) -> None:
        self.way, self._slope, self._longest = way, slope, longest
        self._worth, self.optimum = worth, 0.0  # the last parabola's
        self._tried, self._start = [(0.0, cost)], cost
        self.trial, self.over = min(first, longest), False

    @property
    def best(self) -> tuple[float, float]:
        """The length with the lowest reading, and that reading."""
        return min(self._tried, key=lambda pair: pair[1])

    @property
    def paid(self) -> bool:
        return self._start - self.best[1] > self._worth * (len(self._tried) - 1)

    def tell(self, cost: float) -> None:
        """The reading at the length `trial`."""
        length, self.over = self.trial, True
        self._tried = sorted([*self._tried, (length, cost)])
        if len(self._tried) > TRIALS:
            return
        best, lowest = self.best
        if len(self._tried) == 2 and self._slope is None:
            trial = 2 * length if cost < self._start else -length
        else:
            slope, bend = self._parabola(best)
            reach = REACH * (self._tried[-1][0] - self._tried[0][0])
            move = -slope / max(2 * bend, abs(slope) / reach, 1e-300)
            self.optimum = trial = best + move
            if -move * (slope + bend * move) < max(self._worth, TOLERANCE * (self._start - lowest)):
                return
        trial = min(max(trial, -self._longest), self._longest)
        if all(abs(trial - old) > 1e-3 * abs(trial) for old, _ in self._tried):
            self.trial, self.over = trial, False

    def _parabola(self, at: float) -> tuple[float, float]:
        """The slope and half the curvature there, from the nearest readings."""
        if len(self._tried) == 2 and self._slope is not None:
            length, cost = self._tried[1]
            bend = ((cost - self._start) / length - self._slope) / length
            return self._slope + 2 * bend * at, bend
        middle = min(max([t for t, _ in self._tried].index(at), 1), len(self._tried) - 2)
        (a, low), (b, mid), (c, high) = self._tried[middle - 1 : middle + 2]
        left, right = (mid - low) / (b - a), (high - mid) / (c - b)
        bend = (right - left) / (c - a)
        return left + bend * (2 * at - a - b), bend
