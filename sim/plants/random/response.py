"""How the cost of a random plant follows its setpoints."""

import cmath
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.plants.random.traits import Array, log_uniform

Cost = Callable[[Array], Array]  # this cycle's settled cost, by the inputs

SETTLED = 0.1  # of a step is left at the settling time


@dataclass(frozen=True)
class Response:
    follow: Callable[[Array, Cost], Array]  # call it once a cycle
    settling: float = 0.0
    hold: int = 1  # cycles for which the meter repeats a reading


class _Lag:
    def __init__(self, time: float | Array, rest: Array) -> None:
        self._decay, self._value = np.exp(-1 / time), rest

    def __call__(self, goal: Array) -> Array:
        self._value = goal + (self._value - goal) * self._decay
        return self._value


class _Delay:
    def __init__(self, cycles: int, rest: Array) -> None:
        self._line = deque([rest] * cycles)

    def __call__(self, value: Array) -> Array:
        self._line.append(value)
        return self._line.popleft()


def _decayed(time: float, share: float = 1.0) -> float:
    """When a lag that carries this share of a step has settled."""
    return time * math.log(share / SETTLED)


def _instant(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    return Response(lambda z, cost: cost(z))


def _lag(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    dead, time = int(rng.integers(0, 9)), log_uniform(rng, 1, 16)
    delay, lag = _Delay(dead, start), _Lag(time, rest)
    return Response(lambda z, cost: lag(cost(delay(z))), dead + _decayed(time))


def _actuators(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    times = log_uniform(rng, 2, 14) * rng.uniform(0.4, 1, start.size)
    lag = _Lag(times, start)
    return Response(lambda z, cost: cost(lag(z)), _decayed(times.max()))


def _delays(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    longest = int(rng.integers(3, 13))
    deads = rng.permutation(np.linspace(longest, 0, start.size).round().astype(int))
    inputs, cycle = np.arange(start.size), 0
    ring = np.empty(0)  # shaped at the first setpoint, which tells the number of runs

    def follow(z: Array, cost: Cost) -> Array:
        nonlocal ring, cycle
        if not cycle:
            ring = np.broadcast_to(start, (*z.shape[:-1], longest + 1, start.size)).copy()
        cycle += 1
        ring[..., cycle % (longest + 1), :] = z
        return cost(ring[..., (cycle - deads) % (longest + 1), inputs])

    return Response(follow, longest)


def _split(at_once: float, time: float, rest: Array) -> Response:
    lag = _Lag(time, rest)

    def follow(z: Array, cost: Cost) -> Array:
        settled = cost(z)
        return at_once * settled + (1 - at_once) * lag(settled)

    return Response(follow, _decayed(time, 1 - at_once))


def _partial(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    return _split(rng.uniform(0.25, 0.7), log_uniform(rng, 3, 20), rest)


def _inverse(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    return _split(-rng.uniform(0.4, 1.2), log_uniform(rng, 3, 14), rest)


def _pull(rng: np.random.Generator, size: int) -> Array:
    """A slope that passes. It is about as steep as the settled cost half-way to the optimum."""
    direction = rng.standard_normal(size)
    pull: Array = direction / np.linalg.norm(direction) * log_uniform(rng, 2, 10) / math.sqrt(size)
    return pull


def _inertia(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    """A move draws on a store, as on a rotor's speed, so it shows even at the optimum."""
    time, pull = log_uniform(rng, 2, 14), _pull(rng, start.size)
    lag = _Lag(time, start)

    def follow(z: Array, cost: Cost) -> Array:
        state = lag(z)
        return cost(state) + (z - state) @ pull

    return Response(follow, _decayed(time))


def _meter(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    hold = int(rng.integers(2, 11))
    return Response(lambda z, cost: cost(z), hold - 1, hold)


def _ringing(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    period, damping = log_uniform(rng, 6, 30), rng.uniform(0.15, 0.4)
    time = period / math.tau / damping
    pole = cmath.exp(complex(-1 / time, math.tau / period))
    first, second = 2 * pole.real, -(abs(pole) ** 2)
    last = before = rest

    def follow(z: Array, cost: Cost) -> Array:
        nonlocal last, before
        last, before = first * last + second * before + (1 - first - second) * cost(z), last
        return last

    return Response(follow, _decayed(time))


def _backlash(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    slack, load = log_uniform(rng, 0.003, 0.015) * rng.uniform(0.5, 1, start.size), start

    def follow(z: Array, cost: Cost) -> Array:
        nonlocal load
        load = np.minimum(np.maximum(load, z - slack), z + slack)
        return cost(load)

    return Response(follow)


def _echo(rng: np.random.Generator, start: Array, rest: Array) -> Response:
    """A move costs something at once that it pays back later, as a turbine's yaw does."""
    later, share = int(rng.integers(4, 19)), rng.uniform(0.3, 0.7)
    delay, pull = _Delay(later, start), _pull(rng, start.size) / 2

    def follow(z: Array, cost: Cost) -> Array:
        old = delay(z)
        return share * cost(z) + (1 - share) * cost(old) + (z - old) @ pull

    return Response(follow, later)


# Each is built from its stream, the start, and the settled cost there.
RESPONSES: dict[str, Callable[[np.random.Generator, Array, Array], Response]] = {
    "instant": _instant,
    "lag": _lag,
    "actuators": _actuators,
    "delays": _delays,
    "partial": _partial,
    "inverse": _inverse,
    "inertia": _inertia,
    "meter": _meter,
    "ringing": _ringing,
    "backlash": _backlash,
    "echo": _echo,
}
