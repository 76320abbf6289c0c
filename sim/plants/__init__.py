"""Simulated plants with known optima. Each is built as `cls(size, seed)`."""

from collections.abc import Callable

from sim.plants.base import Plant
from sim.plants.dynamic import Fermenter, Kiln, Reactor, Turbine, WindFarm
from sim.plants.paper import Logistic, Network, PaperCase, Ridge, Rosenbrock
from sim.plants.small import Bowl, FibreCoupling, SolarPanel

PAPER_CASES: dict[str, type[Ridge | Logistic | Rosenbrock | Network]] = {
    "ridge": Ridge,
    "logistic": Logistic,
    "rosenbrock": Rosenbrock,
    "network": Network,
}
PLANTS: dict[str, Callable[..., Plant]] = {
    **PAPER_CASES,
    "bowl": Bowl,
    "solar": SolarPanel,
    "fibre": FibreCoupling,
    "kiln": Kiln,
    "reactor": Reactor,
    "fermenter": Fermenter,
    "turbine": Turbine,
    "farm": WindFarm,
}

__all__ = [
    "PAPER_CASES",
    "PLANTS",
    "Bowl",
    "Fermenter",
    "FibreCoupling",
    "Kiln",
    "Logistic",
    "Network",
    "PaperCase",
    "Plant",
    "Reactor",
    "Ridge",
    "Rosenbrock",
    "SolarPanel",
    "Turbine",
    "WindFarm",
]
