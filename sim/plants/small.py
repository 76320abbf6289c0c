"""Bounded plants: a bowl, a solar panel and a fibre coupler."""

import math
from typing import ClassVar

import numpy as np
import scipy  # its slow submodules load on first use

from adapters import Reading
from reszo_online.arguments import Vector
from sim.plants.base import Plant, generator


class Bowl(Plant):
    """A rotated quadratic in −1..1. Its cost is 1 at the start and 0 at the optimum."""

    def __init__(self, size: int = 4, seed: int = 0, condition: float = 10.0) -> None:
        rng = generator(seed)
        self._optimum: Vector = rng.uniform(0.3, 0.6, size) * rng.choice([-1.0, 1.0], size)
        rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
        root = np.geomspace(1, math.sqrt(condition), size)[:, None] * rotation
        self._root = root / np.linalg.norm(root @ self._optimum)
        super().__init__(np.zeros(size), -1.0, 1.0)

    def cost(self, x: Vector, cycle: int = 0) -> float:
        error = self._root @ (x - self._optimum)
        return float(error @ error)

    def optimum(self, cycle: int = 0) -> Vector:
        return self._optimum.copy()

    def best(self, cycle: int = 0) -> float:
        return 0.0


class SolarPanel(Plant):
    """The power in W of a 72-cell panel at a voltage, under changing sun: an ideal diode model."""

    maximize, names, unit, cost_unit = True, ("voltage",), "V", "W"
    outputs: ClassVar = {"current": "A"}

    # At 1000 W/m² and 25 °C, with the usual temperature coefficients of silicon.
    SHORT_CIRCUIT, PER_KELVIN_CURRENT = 10.5, 0.0005  # A
    OPEN_CIRCUIT, PER_KELVIN_VOLTAGE = 49.5, -0.003  # V
    DIODE = 72 * 1.3 * 8.617e-5  # V/K: cells × ideality × k/q
    AIR, HEATING = 10.0, 45.0  # °C, and what full sun adds to the cells
    # Cycles: the day's arc, and two sizes of cloud.
    PERIODS, DEPTHS = (3000.0, 700.0, 230.0), (0.25, 0.1, 0.04)

    def __init__(self, size: int = 1, seed: int = 0) -> None:
        if size != 1:
            raise ValueError("solar has one input; leave the size out")
        self._phases = generator(seed).uniform(0, math.tau, len(self.PERIODS)).tolist()
        super().__init__(np.array([30.0]), 20.0, 50.0)

    def sun(self, cycle: int) -> float:
        """Irradiance in kW/m²."""
        waves = zip(self.PERIODS, self.DEPTHS, self._phases, strict=True)
        return 0.65 + sum(depth * math.sin(math.tau * cycle / t + p) for t, depth, p in waves)

    def cost(self, x: Vector, cycle: int = 0) -> float:
        return self.read(x, cycle).cost

    def read(self, x: Vector, cycle: int = 0) -> Reading:
        voltage = float(x[0])
        photocurrent, open_circuit, thermal = self._curve(cycle)
        # A blocking diode keeps the current from reversing.
        current = photocurrent * (1 - math.exp(min(0.0, voltage - open_circuit) / thermal))
        return Reading(voltage * current, {"current": current})

    def optimum(self, cycle: int = 0) -> Vector:
        _, open_circuit, thermal = self._curve(cycle)
        return np.array([thermal * (scipy.special.wrightomega(1 + open_circuit / thermal) - 1)])

    def _curve(self, cycle: int) -> tuple[float, float, float]:
        sun = self.sun(cycle)
        celsius = self.AIR + self.HEATING * sun
        thermal = self.DIODE * (celsius + 273.15)
        photocurrent = self.SHORT_CIRCUIT * sun * (1 + self.PER_KELVIN_CURRENT * (celsius - 25))
        full_sun = self.OPEN_CIRCUIT * (1 + self.PER_KELVIN_VOLTAGE * (celsius - 25))
        return photocurrent, full_sun + thermal * math.log(sun), thermal


class FibreCoupling(Plant):
    """The power in mW that two steering mirrors get into a single-mode fibre.

    It is the overlap of two Gaussian modes. Each mirror changes both the beam's position and its
    angle, so the peak is a slanted ridge, and far from it the signal is flat.
    """

    maximize, unit, cost_unit = True, "mrad", "mW"
    names = ("mirror1_x", "mirror2_x", "mirror1_y", "mirror2_y")

    PEAK = 8.5  # mW
    WAIST, WAVELENGTH = 0.5, 0.78  # mm, µm
    DISTANCES = (0.6, 0.1)  # m, from each mirror to the fibre's collimator
    START = 0.2  # of the peak: a rough alignment by hand

    def __init__(self, size: int = 4, seed: int = 0) -> None:
        if size != 4:
            raise ValueError("fibre has four inputs; leave the size out")
        divergence = self.WAVELENGTH / (math.pi * self.WAIST)  # mrad
        # A mirror turns the beam by twice its tilt. Rows: offset and angle, each over the mode's.
        axis = 2 * np.array([np.divide(self.DISTANCES, self.WAIST), [1 / divergence] * 2])
        self._mismatch = np.kron(np.eye(2), axis)
        error = generator(seed).standard_normal(size)
        error *= math.sqrt(-math.log(self.START)) / np.linalg.norm(error)
        self._optimum = np.linalg.solve(self._mismatch, error).astype(float)
        super().__init__(np.zeros(size), -1.0, 1.0)

    def cost(self, x: Vector, cycle: int = 0) -> float:
        error = self._mismatch @ (x - self._optimum)
        return self.PEAK * math.exp(-(error @ error))

    def optimum(self, cycle: int = 0) -> Vector:
        return self._optimum.copy()

    def best(self, cycle: int = 0) -> float:
        return self.PEAK
