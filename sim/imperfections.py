"""What real plants add to an ideal one. Time is counted in readings, so runs repeat exactly."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from adapters import Reading, ReadingError
from reszo_online.arguments import Vector
from sim.plants.base import Plant, generator

OUTLIER_SIGMAS = 20  # far past anything that the noise itself gives
# Separate random streams, so that one setting changes no other's draws.
_NOISE, _OUTLIERS, _DRIFT, _JUMPS = range(4)


@dataclass(frozen=True)
class Imperfections:
    """Moves of the optimum are shares of an input's range, or in its unit if it is unbounded."""

    noise: float = 0.0  # standard deviation, in the cost's unit
    outliers: float = 0.0  # share of the readings
    outlier_size: float | None = None  # default: 20 × noise, or the first cost if that is larger
    quantize: float = 0.0  # the step between readings
    drift: float = 0.0  # amplitude of the optimum's wandering
    drift_period: float = 1000.0  # cycles; each input's is within a quarter of this
    jump: float = 0.0  # each input's optimum leaps by this much, away and back in turn
    jump_every: int = 500  # cycles
    baseline_drift: float = 0.0  # added to the cost each cycle
    lag: float = 0.0  # cycles: the time constant with which the inputs follow the setpoint
    dead_time: int = 0  # cycles before a setpoint starts to act
    backlash: float = 0.0  # the whole play between an input and what it moves, sized as drift is
    sample_every: int = 1  # cycles for which the meter holds each reading
    dropout: int = 0  # cycles for which the signal is lost
    dropout_every: int = 500  # cycles with a signal before each dropout
    dropout_level: float = 0.0  # the cost meanwhile, to which the noise is added

    def __post_init__(self) -> None:
        least = {"lag": 0, "dead_time": 0, "backlash": 0, "dropout": 0}
        for name, low in (least | {"sample_every": 1, "dropout_every": 1}).items():
            if not getattr(self, name) >= low:
                raise ValueError(f"{name} must be at least {low}, not {getattr(self, name)}")


class _Actuator:
    """From the setpoint to the inputs that the plant feels: dead time, then lag, then backlash."""

    def __init__(self, plant: Plant, flaws: Imperfections) -> None:
        self._start = self._lagged = self._load = plant.start.copy()
        self._under_way: deque[Vector] = deque()
        self._dead_time = flaws.dead_time
        self._decay = math.exp(-1 / flaws.lag) if flaws.lag else 0.0
        self._play = flaws.backlash / 2 * (plant.high - plant.low if plant.bounded else 1.0)

    def follow(self, x: Vector) -> Vector:
        if self._dead_time:
            self._under_way.append(x)
            x = self._under_way.popleft() if len(self._under_way) > self._dead_time else self._start
        if self._decay:
            x = self._lagged = x + (self._lagged - x) * self._decay
        if self._play:
            x = self._load = np.clip(self._load, x - self._play, x + self._play)
        return x


def _shifted(applied: Sequence[float] | None, shift: Vector) -> list[float] | None:
    """The optimum is moved by shifting the plant's inputs, which the controller must not see."""
    return None if applied is None else list(map(float, np.add(applied, shift)))


class ImperfectPlant:
    """A plant as a controller meets it. Each reading advances its `cycle`."""

    def __init__(self, plant: Plant, imperfections: Imperfections, seed: int = 0) -> None:
        self.plant, self.imperfections = plant, imperfections
        self.cycle = 0
        self._seed = seed
        self._noise, self._outliers = generator(seed, _NOISE), generator(seed, _OUTLIERS)
        self._outlier_size = imperfections.outlier_size
        rng = generator(seed, _DRIFT)
        periods = imperfections.drift_period * rng.uniform(0.75, 1.25, plant.size)
        self._rates = rng.choice([-math.tau, math.tau], plant.size) / periods
        self._actuator = _Actuator(plant, imperfections)
        self._run = plant.run()
        self._held = Reading(math.nan)

    def measure(self, setpoint: ArrayLike) -> float:
        """This cycle's reading. A setpoint that overflows the plant gives NaN or infinity."""
        return self.read(setpoint).cost

    def read(self, setpoint: ArrayLike) -> Reading:
        """As `measure`, with the plant's outputs. Of the sensor's flaws, they only get the hold."""
        cycle, flaws = self.cycle, self.imperfections
        self.cycle += 1
        x = np.array(setpoint, dtype=float)
        with np.errstate(over="ignore", invalid="ignore"):
            inputs, shift = self._actuator.follow(x), self._shift(cycle)
            try:
                ideal = self._run(inputs - shift, cycle)
            except ReadingError as error:
                error.applied = _shifted(error.applied, shift)
                raise
            cost = self._sense(ideal.cost, cycle)
        if cycle % flaws.sample_every == 0:
            self._held = Reading(cost, ideal.outputs)
        return Reading(self._held.cost, self._held.outputs, _shifted(ideal.applied, shift))

    def dropped_out(self, cycle: int | None = None) -> bool:
        """Whether the signal is lost: by default in the cycle that is read next."""
        cycle, flaws = self.cycle if cycle is None else cycle, self.imperfections
        return cycle % (flaws.dropout_every + flaws.dropout) >= flaws.dropout_every

    def gap(self, setpoint: ArrayLike, cycle: int | None = None) -> float:
        """The true, settled regret of a setpoint: by default in the cycle that is read next."""
        cycle = self.cycle if cycle is None else cycle
        with np.errstate(over="ignore", invalid="ignore"):
            return self.plant.gap(np.asarray(setpoint, dtype=float) - self._shift(cycle), cycle)

    def optimum(self, cycle: int | None = None) -> Vector:
        cycle = self.cycle if cycle is None else cycle
        return self.plant.optimum(cycle) + self._shift(cycle)

    def _shift(self, cycle: int) -> Vector:
        """How far the optimum has moved. It starts unmoved, and never leaves the bounds."""
        plant, flaws = self.plant, self.imperfections
        if not (flaws.drift or flaws.jump):
            return np.zeros(plant.size)
        shift: Vector = flaws.drift * np.sin(self._rates * cycle)
        jumps = cycle // flaws.jump_every
        if flaws.jump and jumps % 2:
            shift += flaws.jump * generator(self._seed, _JUMPS, jumps).choice([-1, 1], plant.size)
        if not plant.bounded:
            return shift
        home: Vector = plant.optimum(cycle)
        return np.clip(shift * (plant.high - plant.low), plant.low - home, plant.high - home)

    def _sense(self, cost: float, cycle: int) -> float:
        flaws = self.imperfections
        if self._outlier_size is None:
            self._outlier_size = max(OUTLIER_SIGMAS * flaws.noise, abs(cost)) or 1.0
        cost = (
            flaws.dropout_level if self.dropped_out(cycle) else cost + flaws.baseline_drift * cycle
        )
        if flaws.noise:
            cost += flaws.noise * self._noise.standard_normal()
        if flaws.outliers and self._outliers.random() < flaws.outliers:
            size = self._outlier_size * self._outliers.uniform(0.5, 1.5)
            cost += size if self._outliers.random() < 0.5 else -size
        if flaws.quantize:
            cost = flaws.quantize * float(np.rint(cost / flaws.quantize))
        return cost
