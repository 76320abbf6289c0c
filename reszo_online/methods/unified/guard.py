"""The guard: the one part that needs no model.

It keeps the last place that the readings vouched for. When the estimate has gone far from there
with no fall in the readings to show for it, the plant visits here, a point on the way back, and
here again, which cancels a steady drift. Those readings go to the estimator too.
"""

import math
from statistics import median

from reszo_online.arguments import Vector
from reszo_online.methods.unified.arrays import rms
from reszo_online.methods.unified.settings import Settings
from reszo_online.snapshot import Stateful

KEPT = 64  # recent costs
CLEAR = 3.0  # standard deviations
LASTING = 40  # cycles for which a fall must hold, as a response may start the wrong way
SHORTEST, LONGEST = 4, 64  # cycles that a visit takes beyond the known response
FIRST_WAY, GROWTH = 0.03, 3.0  # how far back it looks, and then further if nothing shows
SHARE = 0.2  # of the cycles, at most, go to comparisons
GROSS, REJECTED = 4.0, 5  # times the costs' range, and the most such costs in a row
MEMORY = 2000  # cycles for which a comparison that found no harm spaces out the next


class Guard(Stateful):
    def __init__(self, place: Vector, dynamics: bool, s: Settings) -> None:
        self._s, self._slow, self._extra = s, dynamics, SHORTEST
        self._cleared = self._spent = 0.0  # of late: comparisons with no harm, and their cycles
        self._stay, self._way = 0, 0.0  # of each visit, in cycles, and of the way back, in spans
        self._range, self._rejected = (math.inf, -math.inf), 0  # of all costs; and the last few
        self.begin(place)

    @property
    def comparing(self) -> bool:
        return bool(self._visits)

    @property
    def left(self) -> int:
        """The cycles that this visit lasts yet, at least."""
        return max(self._stay - len(self._visits[-1]), 1)

    def begin(self, place: Vector) -> None:
        """Take this place for the start, which the plant must not be left worse than."""
        self._start, self._age, self._recheck = place, 0, 2 * LASTING
        self._first: float | None = None  # the level of the readings there
        self.trust(place)

    def trust(self, place: Vector) -> None:
        """Take this place as it is."""
        self.place, self._away = place, 0  # and the cycles since the estimate left it
        self._level: float | None = None  # of the readings there
        self.worse = False  # whether they are now clearly above that
        self._fell: tuple[Vector, float, int] | None = None  # where, to what and when they fell
        self._costs: list[float] = []
        self._visits: list[list[float]] = []  # the costs of each, in a comparison

    def abandon(self) -> None:
        self._visits = []

    def rejects(self, cost: float) -> bool:
        """Whether this cost is so far above all others that it is a spike, or lies beyond a cliff.

        If it stays so after the plant has gone back, the plant has changed.
        """
        low, high = self._range
        gross = self._age > 6 and low < high < cost - GROSS * (high - low)
        self._rejected = (self._rejected + 1) % (REJECTED + 1) if gross else 0
        if not self._rejected:
            self._range = min(low, cost), max(high, cost)
        return self._rejected > 0

    def add(self, cost: float) -> None:
        self._away, self._cleared = self._away + 1, self._cleared * (1 - 1 / MEMORY)
        self._age += 1
        self._spent = max(self._spent + self.comparing - SHARE, 0.0)
        costs = self._visits[-1] if self._visits else self._costs
        costs.append(cost)
        del self._costs[:-KEPT]

    def watch(
        self,
        reached: Vector,
        dither: float,
        noise: float,
        settling: float,
        room: float,
        stuck: bool,
    ) -> None:
        """Begin a comparison if one is due. `reached` is the estimate that the readings show.

        A search that is misled ends `stuck`: at a bound, or where the inputs have little effect.
        """
        if len(recent := self._costs[-int(5 + settling) :]) < 3:
            return
        level, distance, ease = median(recent), rms(reached - self.place), 2**self._cleared
        noise = max(min(noise, max(recent) - min(recent)), (level - min(recent)) / 2)
        rise, self.worse = 0.0 if self._level is None else level - self._level, False
        self._first = level if self._first is None else self._first
        lost = level > self._first + CLEAR * noise and rms(reached - self._start) > 2 * dither
        if stuck and lost and self._age > self._recheck and not self._spent:
            self.place, self.worse, self._recheck = self._start, True, 3 * self._age
            self._compare(settling, self._age / 6, GROWTH * room)
        elif self._level is None or distance < dither / 2:
            self._level, self._away, self._fell = level, 0, None
        elif rise < -CLEAR * noise:
            place, then, when = self._fell = self._fell or (reached, level, self._away)
            if self._away >= when + self._slow * LASTING + 2 * settling:
                self.place, self._level, self._away, self._fell = place, max(then, level), 0, None
        else:
            self._fell, self.worse = None, rise > CLEAR * noise
            cliff = rise > 2 * CLEAR * ease * noise and distance > 2 * dither
            due = self._away > (10 + 2 * settling) * ease and not self._spent
            if due and (cliff or distance > self._s.far * room * ease):
                # A rise that the model did not foresee may come of a lag that it does not know.
                unknown = self.worse and self._cleared < 0.5
                self._compare(settling, unknown * min(self._away / 8, LONGEST / 2), room)

    def _compare(self, settling: float, longer: float, way: float) -> None:
        stay = max(self._extra + 1.5 * settling, self._slow * min(longer, 4 * LONGEST))
        self._stay, self._way, self._visits = int(stay), FIRST_WAY * way, [[]]

    def visit(self, centre: Vector, noise: float, speed: float) -> Vector:
        """Where the plant is to be. If that ends the comparison, it is the estimate to go on from.

        `speed` is the least `max_step`.
        """
        share = min(1.0, self._way / (rms(self.place - centre) + 1e-300))
        back = centre + share * (self.place - centre)
        if len(self._visits[-1]) < self._stay + abs(back - centre).max() / speed:
            return back if len(self._visits) == 2 else centre
        if len(self._visits) == 3:
            ends = [visit[-max(3, len(visit) // 3) :] for visit in self._visits]
            here, there, again = map(median, ends)
            noise = min(noise, max(max(end) - min(end) for end in ends))
            error = CLEAR * math.hypot(noise * math.sqrt(2 / len(ends[1])), (here - again) / 8)
            gain = (here + again) / 2 - there
            if gain < -error or share == 1:
                harmed = gain > error / (CLEAR if self.worse else 1)
                self._extra = (
                    min(2 * self._extra, LONGEST) if harmed and self._slow else self._extra
                )
                self._cleared = 0.0 if harmed else self._cleared + 1
                self.trust(self.place if harmed else centre)
                return self.place
            self._way, self._visits = self._way * GROWTH, self._visits[2:]
        self._visits.append([])
        return self.visit(centre, noise, speed)
