"""Physical plants that take many cycles to settle. Their `cost` is the settled one."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy  # its slow submodules load on first use

from adapters import Reading
from reszo_online.arguments import Vector
from sim.plants.base import Plant, generator

Values = list[float]


class DynamicPlant(Plant):
    """A state that the inputs move, and a reading of both. The goal is always a maximum."""

    maximize, unit = True, "%"
    RANGE: ClassVar = (0.0, 100.0)
    START: ClassVar[Values]
    STEPS = 1  # of `advance` in a cycle

    def __init__(self, size: int | None = None, seed: int = 0) -> None:
        if size not in (None, len(self.names)):
            raise ValueError(f"this plant has the size {len(self.names)}; leave the size out")
        # Each instance has its main constant within 10% of the nominal value.
        self.factor = float(generator(seed).uniform(0.9, 1.1))
        super().__init__(np.array(self.START), *self.RANGE)

    @abstractmethod
    def settled(self, x: Values) -> Values:
        """The state that these inputs lead to."""

    @abstractmethod
    def advance(self, state: Values, x: Values) -> Values: ...

    @abstractmethod
    def reading(self, state: Values, x: Values) -> Reading: ...

    def read(self, x: Vector, cycle: int = 0) -> Reading:
        inputs = self._saturated(x)
        return self.reading(self.settled(inputs), inputs)

    def cost(self, x: Vector, cycle: int = 0) -> float:
        return self.read(x).cost

    def run(self) -> Callable[[Vector, int], Reading]:
        state = self.settled(self.START)

        def read(x: Vector, cycle: int) -> Reading:
            nonlocal state
            inputs = self._saturated(x)
            for _ in range(self.STEPS):
                state = self.advance(state, inputs)
            return self.reading(state, inputs)

        return read

    def optimum(self, cycle: int = 0) -> Vector:
        return self._peak[0].copy()

    def best(self, cycle: int = 0) -> float:
        return self._peak[1]

    @cached_property
    def _peak(self) -> tuple[Vector, float]:
        options = {"xatol": 1e-8, "fatol": 1e-13}
        found = scipy.optimize.minimize(
            lambda x: -self.cost(x), self.start, method="Nelder-Mead", options=options
        )
        return found.x, -float(found.fun)

    def _saturated(self, x: Vector) -> Values:
        return [min(self.high, max(self.low, value)) for value in x.tolist()]


class Kiln(DynamicPlant):
    """The temperature of a gas-fired kiln, by its air valve and its flue damper.

    Too little air leaves fuel unburnt, and too much cools the flame. A closed damper chokes the
    burner, and an open one draws in cold air. The load and the thermocouple both lag.
    """

    names, cost_unit, START = ("air", "damper"), "°C", [75.0, 70.0]
    outputs: ClassVar = {"oxygen": "%"}
    LOAD, THERMOCOUPLE, ANALYSER = 6.0, 1.5, 3.0  # time constants, in cycles

    def settled(self, x: Values) -> Values:
        air, damper = x[0] / 100, x[1] / 100
        ratio = self.factor * (0.7 + air) * (1 - 0.4 * math.exp(-4 * damper))  # to the fuel's need
        burnt = (1 + ratio**-8) ** (-1 / 8) * (1 - 0.4 * math.exp(-5 * damper))
        gas = ratio + 0.5 * damper**2
        temperature = 20 + 1900 * burnt / (0.7 + 0.8 * gas)
        return [temperature, temperature, 21 * (gas - burnt) / gas]

    def advance(self, state: Values, x: Values) -> Values:
        flame, _, oxygen = self.settled(x)
        load = _follow(state[0], flame, self.LOAD)
        shown = _follow(state[1], load, self.THERMOCOUPLE)
        return [load, shown, _follow(state[2], oxygen, self.ANALYSER)]

    def reading(self, state: Values, x: Values) -> Reading:
        return Reading(state[1], {"oxygen": state[2]})


class Reactor(DynamicPlant):
    """The concentration of B from a stirred tank with van de Vusse's reactions, A → B → C, 2A → D.

    More feed washes B out at once, and makes more of it later. Heat speeds all three reactions,
    the side reaction most, and arrives through a slow jacket.
    """

    names, cost_unit, START = ("feed", "heating"), "mol/l", [15.0, 80.0]
    FEED, JACKET = 10.0, 8.0  # mol/l of A; the time constant in cycles
    STEPS, MINUTES = 2, 0.04  # in a step

    def settled(self, x: Values) -> Values:
        flow, (first, second, side) = self._flow(x), self._rates(x[1])
        loss = flow + first
        a = (math.sqrt(loss**2 + 4 * side * flow * self.FEED) - loss) / (2 * side)
        return [a, first * a / (flow + second), x[1]]

    def advance(self, state: Values, x: Values) -> Values:
        a, b, heat = state
        flow, (first, second, side), step = self._flow(x), self._rates(heat), self.MINUTES
        a = (a + step * flow * self.FEED) / (1 + step * (flow + first + side * a))
        b = (b + step * first * a) / (1 + step * (flow + second))
        return [a, b, _follow(heat, x[1], self.JACKET * self.STEPS)]

    def reading(self, state: Values, x: Values) -> Reading:
        return Reading(state[1])

    def _flow(self, x: Values) -> float:
        return 0.3 + 0.035 * x[0]  # tank volumes a minute

    def _rates(self, heat: float) -> tuple[float, float, float]:
        warmth = (heat - 50) / 50
        first = self.factor * 5 / 6 * math.exp(warmth)
        return first, 5 / 3 * math.exp(0.6 * warmth), math.exp(2.2 * warmth) / 6


class Fermenter(DynamicPlant):
    """The biomass that a continuous culture yields, by its pump. Growth follows Haldane's law.

    A faster pump harvests more at once, and thins the culture later. A little past the optimum
    it washes the culture out.
    """

    names, cost_unit, START = ("pump",), "g/h", [30.0]
    SUGAR, SATURATION, INHIBITION = 10.0, 2.0, 80.0  # g/l
    YIELD, LITRES, FULL_FLOW = 0.5, 20.0, 0.4  # the last in volumes an hour
    STEPS, HOURS = 4, 0.1  # in a step
    INOCULUM = 1e-3  # g/l: what clings to the walls

    def settled(self, x: Values) -> Values:
        dilution = self.FULL_FLOW * x[0] / 100
        if dilution >= self._growth(self.SUGAR):
            return [self.INOCULUM]
        sugar = scipy.optimize.brentq(
            lambda s: self._growth(s) - dilution, 0, self.SUGAR, xtol=1e-14
        )
        return [self.YIELD * (self.SUGAR - sugar)]

    def advance(self, state: Values, x: Values) -> Values:
        sugar = max(self.SUGAR - state[0] / self.YIELD, 0.0)
        rate = self._growth(sugar) - self.FULL_FLOW * x[0] / 100
        return [max(state[0] * (1 + self.HOURS * rate), self.INOCULUM)]

    def reading(self, state: Values, x: Values) -> Reading:
        return Reading(self.LITRES * self.FULL_FLOW * x[0] / 100 * state[0])

    def _growth(self, sugar: float) -> float:
        return 0.45 * self.factor * sugar / (self.SATURATION + sugar + sugar**2 / self.INHIBITION)


class Turbine(DynamicPlant):
    """A wind turbine's electrical power in a steady wind, by its torque gain and its blades' pitch.

    More torque gives more power at once, and slows the rotor later. At the optimum the two
    effects cancel, and the transient is all that a step shows.
    """

    names, cost_unit, START = ("torque", "pitch"), "kW", [75.0, 65.0]
    outputs: ClassVar = {"speed": "rpm"}
    POWER, RPM = 2000.0, 12.0  # at the best tip-speed ratio, which is the state's unit
    INERTIA = 30.0  # the rotor's time constant is a third of this, in cycles

    def settled(self, x: Values) -> Values:
        return [scipy.optimize.brentq(self._torque, 0.01, 3.0, args=(x,), xtol=1e-14)]

    def advance(self, state: Values, x: Values) -> Values:
        return [state[0] + self._torque(state[0], x) / self.INERTIA]

    def reading(self, state: Values, x: Values) -> Reading:
        return Reading(self.POWER * self._gain(x) * state[0] ** 3, {"speed": self.RPM * state[0]})

    def _gain(self, x: Values) -> float:
        return self.factor * (0.3 + 0.018 * x[0])

    def _torque(self, speed: float, x: Values) -> float:
        """The wind's, less the generator's."""
        stall = (x[1] - 40) / 100 + 0.2 * (speed - 1)
        wind = math.exp((1 - speed**3) / 3 - 2 * stall**2)
        return wind - self._gain(x) * speed**2


class WindFarm(DynamicPlant):
    """The power of four turbines in a row, by the yaw of the first three.

    Yaw costs a turbine power at once. It steers the wake off those behind, which gain when the
    wind has carried the change to them.
    """

    names, unit, cost_unit = ("yaw1", "yaw2", "yaw3"), "°", "MW"
    RANGE, START = (-10.0, 40.0), [3.0, 3.0, 3.0]
    TRAVEL, POWER = 6, 5.0  # cycles from one turbine to the next; MW in the free wind

    def settled(self, x: Values) -> Values:
        """The state is the yaws of the last cycles, the oldest first."""
        return x * (self.size * self.TRAVEL + 1)

    def advance(self, state: Values, x: Values) -> Values:
        return state[self.size :] + x

    def reading(self, state: Values, x: Values) -> Reading:
        total = 0.0
        for turbine, yaw in enumerate([*x, 0.0]):
            squares = 0.0
            for ahead in range(turbine):
                rows = turbine - ahead
                angle = math.radians(state[ahead - self.size * (rows * self.TRAVEL + 1)])
                offset = self.factor * (0.3 + 2.6 * math.sin(angle) * math.cos(angle) ** 2)
                squares += (0.4 / rows * math.cos(angle) * math.exp(-(offset**2) / 2)) ** 2
            total += (1 - math.sqrt(squares)) ** 3 * math.cos(math.radians(yaw)) ** 2
        return Reading(self.POWER * total)


def _follow(value: float, goal: float, lag: float) -> float:
    return goal + (value - goal) * math.exp(-1 / lag)
