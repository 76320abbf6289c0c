"""A random plant: its readings for a method, and its truth for the score."""

import math
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from sim.plants.random.response import RESPONSES
from sim.plants.random.shape import MARGIN, Shape
from sim.plants.random.traits import Array, log_uniform, signs, stream, traits_of

SHORTEST, LONGEST = 1000, 4000  # cycles


class RandomPlant:
    """One run of a plant whose cost is to be minimised.

    Setpoints may have leading axes, the same in every cycle, for runs that go side by side.

    Args:
        seed: Chooses the plant.
        repeat: Chooses the noise, so that one plant can be run again.
        cycles: The run's length. By default it grows with the inputs and the settling time.
        fixed: Traits to set and not draw, such as `response="lag"`.
    """

    def __init__(self, seed: int, repeat: int = 0, cycles: int | None = None, **fixed: str) -> None:
        self.seed, self.traits = seed, traits_of(seed, **fixed)
        self.size = int(self.traits["inputs"])
        self._shape = shape = Shape(self.traits["shape"], self.size, stream(seed, "shape"))
        reach = stream(seed, "start").uniform(0.25, 0.45) if self.traits["start"] == "near" else 1
        start = shape.home + reach * shape.away
        self._response = RESPONSES[self.traits["response"]](
            stream(seed, "response"), start, shape(start - shape.home)
        )
        self.settling = float(self._response.settling)  # cycles to the last tenth of a step
        needed = 600 + self.size * (200 + 12 * self.settling) + 25 * self.settling
        self.cycles = cycles or int(min(max(needed, SHORTEST), LONGEST))
        self.cycle = 0  # the one that is read next
        self.changes: list[int] = []  # the cycles at which the plant changes suddenly

        self._draw_units(stream(seed, "units"))
        self.start: Array = self.low + self._span * start
        self._path = self._draw_path(stream(seed, "optimum"))
        self._draw_swing(stream(seed, "swing"))
        self._draw_darkness(stream(seed, "signal"))
        self._draw_noise(stream(seed, "noise"), stream(seed, "readings", repeat))
        self._shown: Array = np.zeros(())

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """As `Seeker` takes them."""
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))

    def read(self, setpoint: ArrayLike) -> Array:
        """Apply a setpoint within the bounds, and give this cycle's reading."""
        cycle = self.cycle
        best, self.cycle = self._path[cycle], cycle + 1
        cost = self._response.follow(self._inward(setpoint), lambda z: self._shape(z - best))
        if cycle % self._response.hold == 0:
            value = self._gain[cycle] * (cost - self._height) + self._added[cycle]
            if self._count:
                value = self._count * np.rint(value / self._count)
            self._shown = self._zero + self.scale * value
        # Within a dead time, the runs still share one cost.
        runs = np.shape(setpoint)[:-1]
        return self._shown if self._shown.shape == runs else np.full(runs, self._shown)

    def gap(self, setpoint: ArrayLike, cycle: int | slice | None = None) -> Array:
        """The settled cost above the best, where a far start has 1. The gain is left out.

        By default it is that of the cycle that is read next. A slice gives one for each cycle.
        """
        best = self._path[self.cycle if cycle is None else cycle]
        return self._shape(self._inward(setpoint) - best)

    def optimum(self, cycle: int | None = None) -> Array:
        best: Array = self._path[self.cycle if cycle is None else cycle]
        return self.low + self._span * best

    def regret(self, gaps: ArrayLike) -> Array:
        """From each cycle's gap, the mean over the whole run and over its last quarter.

        Both are shares of what staying put loses over the whole run. Dark cycles do not count.
        """
        lit = np.asarray(gaps)[~self.dark]
        idle = self.gap(self.start, slice(None))[~self.dark].mean()
        regret: Array = np.array([lit.mean(0), lit[-self.cycles // 4 :].mean(0)]) / idle
        return regret

    def _inward(self, setpoint: ArrayLike) -> Array:
        x: Array = np.asarray(setpoint, dtype=float)
        return (x - self.low) / self._span

    def _draw_units(self, rng: np.random.Generator) -> None:
        self.scale = log_uniform(rng, 1e-5, 1e5)  # what a gap of 1 adds to the reading
        self._zero = self.scale * rng.normal(0, 30)
        self._span: Array = 10 ** rng.uniform(-3, 4, self.size)
        self.low: Array = self._span * rng.choice([0, -0.5, 0.3, 8], self.size)
        self.high: Array = self.low + self._span

    def _draw_path(self, rng: np.random.Generator) -> Array:
        """The optimum in each cycle. An input that is pressed against a bound stays there."""
        shape, moved = self._shape, np.zeros((self.cycles, self.size))
        if self.traits["optimum"] == "drifts":
            for column in moved.T:
                column += rng.uniform(0.02, 0.06) * _swell(rng, self.cycles, 2 * self.cycles)
        elif self.traits["optimum"] == "jumps":
            for share in (0.3, 0.55)[rng.integers(2) :]:
                self.changes.append(int(self.cycles * (share + rng.uniform(-0.08, 0.08))))
                jump = signs(rng, self.size) * rng.uniform(0.05, 0.15, self.size)
                moved[self.changes[-1] :] += jump
        return np.where(shape.pressed, shape.home, np.clip(shape.home + moved, MARGIN, 1 - MARGIN))

    def _draw_swing(self, rng: np.random.Generator) -> None:
        """The gain multiplies all that the plant yields, which is its height less the gap."""
        kind, self._height = self.traits["swing"], rng.uniform(1.2, 4)
        swell = _swell(rng, self.cycles, log_uniform(rng, 600, 5000))
        self._added = swell * log_uniform(rng, 0.1, 1.5) * (kind == "baseline")
        self._gain = np.exp(swell * rng.uniform(0.08, 0.3) * (kind == "gain"))

    def _draw_darkness(self, rng: np.random.Generator) -> None:
        self.dark = np.zeros(self.cycles, bool)  # the plant yields nothing, whatever the inputs
        if self.traits["signal"] == "lost":
            begin = int(self.cycles * rng.uniform(0.15, 0.5))
            end = begin + int(self.cycles * rng.uniform(0.1, 0.2))
            self.dark[begin:end], self._gain[begin:end] = True, 0
            self.changes = sorted([*self.changes, begin, end])

    def _draw_noise(self, rng: np.random.Generator, readings: np.random.Generator) -> None:
        kind, level = self.traits["noise"], log_uniform(rng, 0.001, 0.04)
        self.noise = self.scale * level  # a reading's standard deviation, without the spikes
        noise, self._count = readings.standard_normal(self.cycles), 0.0
        if kind == "coloured":
            memory, white = math.exp(-1 / log_uniform(rng, 2, 30)), rng.uniform(0.3, 0.7)
            fresh, kicks = math.sqrt(1 - memory**2), readings.standard_normal(self.cycles)
            slow = np.array(list(accumulate(kicks, lambda old, new: memory * old + fresh * new)))
            noise = white * noise + math.sqrt(1 - white**2) * slow
        elif kind == "spikes":
            hit = readings.random(self.cycles) < rng.uniform(0.004, 0.025)
            noise += hit * signs(readings, self.cycles) * readings.uniform(8, 50, self.cycles)
        elif kind == "coarse":
            rounding = rng.uniform(0.7, 0.95)  # its share of the variance
            self._count = level * math.sqrt(12 * rounding)
            noise *= math.sqrt(1 - rounding)
        self._added += level * noise


def _swell(rng: np.random.Generator, cycles: int, period: float) -> Array:
    """A smooth signal of about unit size that starts at zero: waves of up to this period."""
    shares = rng.uniform(0.25, 1, 4)
    angles = np.outer(np.arange(cycles), math.tau / period / shares) + rng.uniform(0, math.tau, 4)
    waves: Array = np.sin(angles) @ shares * math.sqrt(2 / (shares @ shares))
    return waves - float(waves[0])
