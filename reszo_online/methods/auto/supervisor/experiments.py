"""What the supervisor does with the plant while the search waits.

A reading is a vector here: the cost, and then how far each limited output is past its limit.
"""

import math
from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.snapshot import Stateful

ROUNDING = 1e-13  # of a reading: differences below it are a float's, not the plant's


def median(readings: list[Vector] | Vector) -> Vector:
    ordered, count = np.sort(readings, axis=0), len(readings)
    middle: Vector = ordered[(count - 1) // 2] / 2 + ordered[count // 2] / 2
    return middle


class Experiment(Stateful, ABC):
    """Takes the plant to `place`, and uses the readings that come once it has settled there."""

    def __init__(self, place: Vector, settling: int) -> None:
        self._settling = settling
        self.go(place)

    def go(self, place: Vector) -> None:
        self.place, self._distance, self._wait = place, math.inf, self._settling
        self._arrival = math.nan  # the first cost there

    def add(self, x: Vector, reading: Vector) -> bool:
        """Whether the experiment is over."""
        if self._distance:
            # On a ramp the plant comes nearer each cycle. A readback may never quite arrive.
            distance = float(abs(x - self.place).sum())
            self._distance = distance if distance < self._distance else 0.0
        if self._distance:
            return False
        if math.isnan(self._arrival):
            self._arrival = float(reading[0])
        self._wait -= 1
        return self._wait < 0 and self._take(reading)

    @abstractmethod
    def _take(self, reading: Vector) -> bool: ...


class Comparison(Experiment):
    """Goes to and fro between `base` and another place, until their readings clearly differ.

    Each visit is compared with the mean of its two neighbours, which cancels a steady drift. The
    scatter of these contrasts counts as error, so neither a changing plant nor one that has yet
    to settle can pass for a difference. It ends at `base`.

    Args:
        others: The other place for each round. A round's visits are three times the last's.
        count: The readings that a visit of the first round keeps.
        noise: The deviation of a reading, until the comparison has measured its own.
        needed: The standard errors at which a difference is clear.
    """

    def __init__(
        self,
        base: Vector,
        others: list[Vector],
        settling: int,
        count: int,
        noise: Vector,
        needed: float = p.CLEAR,
    ) -> None:
        super().__init__(base, settling + count // 2)
        self.base, self._others, self.count, self.noise = base, others, count, noise
        self._needed, self.round = needed, 0
        self._levels: list[Vector] = []  # of this round's visits
        self._readings: list[Vector] = []
        self._gaps: list[Vector] = []  # between readings in a row at one place
        # What `base` and `other` read, and how much more `other` does, in standard errors.
        self.level = self.other_level = self.scores = np.zeros(noise.size)
        self._transients: list[float] = []  # how far the cost moved during each visit
        self.clear = self.still = self.lagging = False

    @property
    def other(self) -> Vector:
        return self._others[self.round]

    @property
    def relevant(self) -> Vector:
        """The scores of the cost, and of the outputs that are past their limits."""
        past = np.maximum(self.level, self.other_level) > 0
        past[0] = True
        return self.scores[past]

    @property
    def large(self) -> bool:
        """Whether the difference is far above the noise, if perhaps not above a drift."""
        effect = abs(self.other_level - self.level)[0] - ROUNDING * abs(self.level[0])
        return bool(effect > p.STRONG * self.noise[0])

    @property
    def blank(self) -> bool:
        """Whether there have been visits enough to judge, and they show no difference."""
        judged = self.round > 0 or len(self._levels) > 2
        return judged and not (self.large or abs(self.scores).max() > self._needed)

    @property
    def favours_base(self) -> bool:
        """Whether `base` is clearly better in something."""
        return bool(self.relevant.max() > self._needed)

    @property
    def favours_other(self) -> bool:
        """Whether `other` is clearly better in something, and worse in nothing."""
        return bool(self.relevant.min() < -self._needed and self.relevant.max() < p.HINT)

    def _take(self, reading: Vector) -> bool:
        readings = self._readings
        readings.append(reading)
        if len(readings) < self.count:
            return False
        self._levels.append(median(readings))
        self._transients = [*self._transients[-3:], self._levels[-1][0] - self._arrival]
        self._gaps = (self._gaps + [b - a for a, b in pairwise(readings)])[-4 * p.WINDOW :]
        self._readings = []
        contrasts = len(self._levels) - 2
        if contrasts in p.SCATTER:
            score = self._judge()
            if self.clear:
                return True
            if contrasts == max(p.SCATTER) or (contrasts > 1 and score < p.HINT):
                if self.round + 1 == len(self._others):
                    return True
                self._settling += self.count
                self.round, self.count, self._levels = self.round + 1, 3 * self.count, []
                self._wait = self.count // 2
                return False
        self.go(self.other if len(self._levels) % 2 else self.base)
        return False

    def _judge(self) -> float:
        levels = np.array(self._levels)
        contrasts = levels[1:-1] - levels[:-2] / 2 - levels[2:] / 2
        contrasts[1::2] *= -1
        number, effect = len(contrasts), contrasts.mean(axis=0)
        if len(self._gaps) >= p.WINDOW:
            # Without the largest tenth, which may be outliers, the mean gap is 0.93 deviations.
            gaps = abs(self._gaps - median(self._gaps))  # a drift is no noise
            kept = np.sort(gaps, axis=0)[: len(gaps) * 9 // 10]
            own = kept.mean(axis=0) / 0.93
            self.noise = np.clip(self.noise, own, own * (1 + 8 / len(kept)))  # few gaps say little
        variance = (4.0 if self.count == 1 else 5.5) / (number + 1.7) / self.count  # of medians
        white = self.noise * math.sqrt(variance) + ROUNDING * abs(levels[-1]) + 1e-300
        drift = abs(levels[-1] - levels[-3])
        scatter = drift / 2 if number == 1 else contrasts.std(axis=0, ddof=1)
        self.scores = np.nan_to_num(effect / np.maximum(white, p.SCATTER[number] * scatter))
        self.level, self.other_level = levels[-1], levels[-1] + effect
        self.still = bool(drift[0] <= p.STILL * abs(effect[0]))
        # The last visit was to `base`, and the one before to `other`.
        late = abs(self._transients[-2] - self._transients[-1]) / 2
        self.lagging = bool(late > max(p.LATE * abs(effect[0]), p.CLEAR * self.noise[0]))
        score = float(abs(self.scores).max())
        self.clear = score > self._needed
        return score


class Rest(Experiment):
    """Stays for so many cycles, or until a reading changes."""

    def __init__(self, place: Vector, settling: int, level: Vector, noise: Vector, cycles: float):
        super().__init__(place, settling)
        self.changed, self._left = False, cycles
        pairs = zip(level.tolist(), (noise + ROUNDING * abs(level)).tolist(), strict=True)
        self._tests = [Cusum(*pair) for pair in pairs]

    @property
    def noise(self) -> Vector:
        return np.array([test.noise for test in self._tests])

    def _take(self, reading: Vector) -> bool:
        alarms = [t.watch(v) for t, v in zip(self._tests, reading.tolist(), strict=True)]
        self.changed, self._left = any(alarms), self._left - 1
        return self.changed or self._left <= 0


class Cusum(Stateful):
    """A two-sided CUSUM test of a resting reading against its own first readings."""

    def __init__(self, level: float, noise: float) -> None:
        self._level, self.noise, self._count = level, noise + 1e-300, 2
        self._up = self._down = 0.0

    def watch(self, value: float) -> bool:
        error = value - self._level
        score = error / self.noise
        self._up = max(0.0, self._up + min(max(score - p.SLACK, -p.CLIP), p.CLIP))
        self._down = max(0.0, self._down + min(max(-score - p.SLACK, -p.CLIP), p.CLIP))
        if self._count < p.LEARNING and abs(score) < p.CLIP:
            self._count += 1
            self._level += error / self._count
            self.noise *= math.sqrt(1 + (score**2 - 1) / (self._count + p.WINDOW))
        return max(self._up, self._down) > p.ALARM
