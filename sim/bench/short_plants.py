"""Plants on which a reading is dear. Inputs lie in 0..1, and each seed is another instance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from reszo_online.arguments import Vector


@dataclass(frozen=True)
class Rig:
    start: Vector
    readings: int
    cost: Callable[[Vector], float]  # the true one, to be minimised
    least: float
    noise: float = 0.0  # standard deviation, as a share of the start's gap
    relative_noise: float = 0.0  # and as a share of the reading


def _least(cost: Callable[[Vector], float], start: Vector) -> float:
    return float(minimize(cost, start, bounds=[(0, 1)] * start.size, tol=1e-12).fun)


def coupling(rng: np.random.Generator) -> Rig:
    """Two mirrors steer a beam into a fibre. Each changes both its place and its angle."""
    best = rng.uniform(0.35, 0.65, 4)
    mirrors = np.kron(np.eye(2), [[1.0, 0.45], [0.8, 1.0]]) * rng.uniform(0.8, 1.2, 4)
    miss = rng.choice([-1, 1], 4) * rng.uniform(0.08, 0.22, 4)
    mirrors *= 1.3 / np.linalg.norm(mirrors @ miss)

    def cost(x: Vector) -> float:
        return -float(np.exp(-np.sum((mirrors @ (x - best)) ** 2)))

    return Rig(best + miss, 80, cost, -1.0, relative_noise=0.02)


def wavefront(rng: np.random.Generator) -> Rig:
    """Eight actuators of a deformable mirror raise the Strehl ratio of a focus."""
    radius, angle = np.meshgrid(np.sqrt(np.linspace(0.05, 0.95, 8)), np.arange(16) * np.pi / 8)
    pupil = (radius * np.exp(1j * angle)).ravel()
    actuators = np.r_[0, 0.7 * np.exp(2j * np.pi * np.arange(7) / 7)]
    influence = 12 * np.exp(-(abs(pupil[:, None] - actuators) ** 2) / 0.2)
    aberration = influence @ rng.uniform(-0.25, 0.25, 8)
    aberration *= 1.1 / aberration.std()

    def cost(x: Vector) -> float:
        return -float(abs(np.exp(1j * (aberration + influence @ (x - 0.5))).mean()) ** 2)

    return Rig(np.full(8, 0.5), 120, cost, -1.0, noise=0.005)


def feeder(rng: np.random.Generator) -> Rig:
    """Five inverters' reactive power cuts the losses of a radial feeder of fifteen buses."""
    impedance = rng.uniform(0.004, 0.012, 15) * (1 + 0.8j)
    load = rng.uniform(0.03, 0.12, 15) * (1 + 1j * rng.uniform(0.4, 0.9, 15))

    def cost(x: Vector) -> float:
        power, voltage = load.copy(), np.ones(15, dtype=complex)
        power.imag[2::3] -= 0.8 * (x - 0.5)
        for _ in range(8):  # backward and forward sweeps
            current = np.cumsum(np.conj(power / voltage)[::-1])[::-1]
            voltage = 1 - np.cumsum(impedance * current)
        return float(impedance.real @ abs(current) ** 2)

    start = np.full(5, 0.5)
    return Rig(start, 80, cost, _least(cost, start), noise=0.003)


def reactor(rng: np.random.Generator) -> Rig:
    """Temperature, time and catalyst set the yield of B in A → B → C, less their price."""
    first, second = rng.uniform(0.8, 1.25, 2)

    def cost(x: Vector) -> float:
        heat, time, catalyst = x[0] - 0.5, 0.2 + 3 * x[1], 0.1 + x[2]
        forming = first * 3 * np.exp(3 * heat) * catalyst / (0.3 + catalyst)
        decay = second * 0.25 * np.exp(5 * heat) * (1 + catalyst**2)
        made = forming * (np.exp(-decay * time) - np.exp(-forming * time)) / (forming - decay)
        return float(0.05 * time + 0.05 * catalyst - made)

    start = rng.uniform([0.65, 0.5, 0.2], [0.8, 0.8, 0.8])
    return Rig(start, 60, cost, _least(cost, np.full(3, 0.4)), noise=0.005)


def leakage(rng: np.random.Generator) -> Rig:
    """Three settings null a leak that falls by four decades, read with noise in proportion."""
    best = rng.uniform(0.35, 0.65, 3)
    mix = np.linalg.qr(rng.standard_normal((3, 3)))[0] * [1, 1.7, 3]
    miss = rng.choice([-1, 1], 3) * rng.uniform(0.1, 0.3, 3)
    mix /= np.linalg.norm(miss @ mix)

    def cost(x: Vector) -> float:
        return float((1 + 20 * np.sum(((x - best) @ mix) ** 2)) ** 3)

    return Rig(best + miss, 60, cost, 1.0, relative_noise=0.03)


RIGS = {make.__name__: make for make in (coupling, wavefront, feeder, reactor, leakage)}
