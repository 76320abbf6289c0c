"""Small physical models whose outputs are to match targets. Each instance is drawn at random."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import erf

from reszo_online.arguments import Vector

Generator = np.random.Generator


@dataclass
class Matching:
    lower: Vector
    upper: Vector
    start: Vector
    cycles: int
    misses: Callable[[Vector], Vector]  # the outputs less their targets, with no noise
    noise: float

    def cost(self, x: Vector) -> float:
        return float((self.misses(x) ** 2).sum())

    def least(self) -> float:
        """The cost that a solver reaches from the start, with exact outputs and no budget."""
        bounds, spans = (self.lower, self.upper), self.upper - self.lower
        fit = least_squares(self.misses, self.start, bounds=bounds, x_scale=spans, gtol=1e-14)
        return float(2 * fit.cost)


def _plant(
    reach: Vector, cycles: int, outputs: Callable[[Vector], Vector], best: Vector, noise: float
) -> Matching:
    """Starts in the middle of ±`reach`. The targets are the outputs at `best`."""
    targets = outputs(best)
    return Matching(-reach, reach, 0 * reach, cycles, lambda x: outputs(x) - targets, noise)


def feeder(rng: Generator) -> Matching:
    """Eight inverters' reactive power and a tap level the voltages of a 30-bus radial feeder.

    It solves the AC power flow by backward and forward sweeps. The targets cannot all be met.
    """
    buses = 30
    paths = np.eye(buses)  # the lines between each bus and the substation
    for bus in range(1, buses):
        paths[bus] += paths[bus - 1 if rng.random() < 0.8 else rng.integers(bus)]
    impedance = paths * (rng.uniform(0.5, 1.5, buses) * (1 + 0.8j)) @ paths.T
    loads = rng.uniform(0.2, 1, buses) * (1 + 0.5j)
    impedance *= 0.07 / abs(impedance @ loads.conj()).max()
    inverters = np.eye(buses)[:, rng.choice(buses, 8, replace=False)]

    def misses(x: Vector) -> Vector:
        voltages, power = np.ones(buses, complex), loads - 1j * inverters @ x[1:]
        for _ in range(10):
            voltages = 1 + x[0] - impedance @ (power / voltages).conj()
        return np.asarray(abs(voltages) - 1)

    reach = np.r_[0.05, np.full(8, 2.5)]
    return Matching(-reach, reach, 0 * reach, 150, misses, 3e-4)


def flows(rng: Generator) -> Matching:
    """Five generators' dispatch sets the loading of 14 lines in a meshed grid of ten buses."""
    ends = [(i, (i + 1) % 10) for i in range(10)] + [(0, 4), (2, 7), (3, 9), (5, 8)]
    incidence = np.array([np.eye(10)[a] - np.eye(10)[b] for a, b in ends])
    admittance, loads = rng.uniform(2, 8, len(ends)), rng.uniform(0.1, 0.6, 10)
    inverse = np.linalg.pinv(incidence.T * admittance @ incidence)
    plants = np.eye(10)[:, rng.choice(10, 5, replace=False)]

    def currents(x: Vector) -> Vector:
        power, angles = plants @ (0.7 + x) - loads, np.zeros(10)
        for _ in range(8):
            angles += inverse @ (power - incidence.T @ (admittance * np.sin(incidence @ angles)))
        return np.asarray(np.hypot(2 * admittance * np.sin(incidence @ angles / 2), 0.05))

    return _plant(np.full(5, 0.7), 100, currents, rng.uniform(-0.4, 0.4, 5), 0.003)


def mirrors(rng: Generator) -> Matching:
    """Two mirrors, four angles, walk a beam onto two quadrant detectors, which saturate."""
    arms = np.array([[0.5, 0.3], [1.4, 1.2]]) * rng.uniform(0.9, 1.1, (2, 2))
    roll = rng.uniform(-0.2, 0.2)
    optics = np.kron(arms, [[np.cos(roll), -np.sin(roll)], [np.sin(roll), np.cos(roll)]])
    best = rng.uniform(-0.6, 0.6, 4)
    return _plant(np.full(4, 2.0), 80, lambda x: erf(optics @ (x - best)), best, 0.003)


def focus(rng: Generator) -> Matching:
    """Twelve actuators of a deformable mirror restore a slightly defocused spot of 49 pixels."""
    grid = np.linspace(-1, 1, 14)
    pupil = np.array([(u, v) for u in grid for v in grid if u * u + v * v <= 1])
    side = np.linspace(-0.75, 0.75, 4)
    pads = np.array([(u, v) for u in side for v in side if abs(u * v) < 0.5])
    influence = np.exp(-((pupil[:, None] - pads) ** 2).sum(axis=2) / 0.2)
    pixels = np.array([(u, v) for u in range(-3, 4) for v in range(-3, 4)])
    camera: Any = np.exp(2j * pixels @ pupil.T + 2j * (pupil**2).sum(axis=1)) / len(pupil)
    best = rng.uniform(-1, 1, len(pads))

    def image(x: Vector) -> Vector:
        return np.asarray(abs(camera @ np.exp(1j * influence @ (x - best))) ** 2)

    return _plant(np.full(len(pads), 3.0), 200, image, best, 0.001)


def mesh(rng: Generator) -> Matching:
    """Eight heaters of a photonic mesh share one beam among four ports: more inputs than needed."""
    offsets = rng.uniform(0, 2 * np.pi, 8)
    coupler = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)

    def powers(x: Vector) -> Vector:
        field = np.array([0, 1, 0, 0], complex)
        for phase, port in zip(offsets + x, (1, 1, 0, 0, 2, 2, 1, 1), strict=True):
            field[port] *= np.exp(1j * phase)
            field[port : port + 2] = coupler @ field[port : port + 2]
        return np.asarray(abs(field) ** 2)

    return _plant(np.full(8, np.pi), 120, powers, rng.uniform(-1.5, 1.5, 8), 0.002)


def coating(rng: Generator) -> Matching:
    """Six layers, each some nanometres off its design, set the reflectance at 16 colours."""
    indices, colours = np.tile([2.3, 1.45], 3), np.linspace(420, 750, 16)
    design = rng.uniform(450, 650, 6) / 4 / indices

    def reflectance(x: Vector) -> Vector:
        electric, magnetic = np.ones(16, complex), np.full(16, 1.52, complex)
        for index, thickness in zip(indices, design + x, strict=True):
            phase = 2 * np.pi * index * thickness / colours
            electric, magnetic = (
                electric * np.cos(phase) + 1j * magnetic * np.sin(phase) / index,
                magnetic * np.cos(phase) + 1j * electric * np.sin(phase) * index,
            )
        return np.asarray(abs((electric - magnetic) / (electric + magnetic)) ** 2)

    return _plant(np.full(6, 40.0), 120, reflectance, rng.uniform(-15, 15, 6), 0.002)


PLANTS = {make.__name__: make for make in (feeder, flows, mirrors, focus, mesh, coating)}
