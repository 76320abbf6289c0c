"""The peers. Each minimises `cost` over the unit box from `start`, and returns its answer."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from reszo_online.arguments import Vector

Cost = Callable[[Any], float]
Settings = dict[str, Any]

ENDLESS = 10**6  # queries: the plant ends the run long before


@dataclass(frozen=True)
class Peer:
    minimise: Callable[..., Vector]  # (cost, start, seed, **settings)
    grid: list[Settings]  # the first is empty: its defaults
    module: str = "scipy"


def _grid(**axes: tuple[Any, ...]) -> list[Settings]:
    return [{}, *(dict(zip(axes, point, strict=True)) for point in product(*axes.values()))]


def _cma_es(cost: Cost, start: Vector, seed: int, sigma: float = 0.25, floor: float = 0) -> Vector:
    import cma

    # It has no default sigma; its manual advises a quarter of the range.
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "minstd": floor}
    # It does not support one input alone, so it gets a second that does nothing.
    strategy = cma.CMAEvolutionStrategy(np.resize(start, max(start.size, 2)), sigma, options)
    while floor or not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [cost(x[: start.size]) for x in points])
    return np.asarray(strategy.result.xfavorite[: start.size])


def _py_bobyqa(cost: Cost, start: Vector, seed: int, **settings: Any) -> Vector:
    import pybobyqa

    np.random.seed(seed)  # it draws from NumPy's global generator
    bounds = np.zeros(start.size), np.ones(start.size)
    limit = {"maxfun": 10_000} if settings else {}
    return np.asarray(
        pybobyqa.solve(cost, start, bounds=bounds, do_logging=False, **limit, **settings).x
    )


def _nelder_mead(
    cost: Cost, start: Vector, seed: int, size: float | None = None, restart: int | None = None
) -> Vector:
    """`restart` is the queries per input after which it begins again from its answer."""
    while True:
        options: Settings = {"maxfev": restart * start.size} if restart else {}
        if size:
            inwards = np.diag(np.where(start > 0.5, -size, size))
            options["initial_simplex"] = np.vstack([start, start + inwards])
        bounds = [(0, 1)] * start.size
        start = minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options).x
        if not restart:
            return start


def _spsa(
    cost: Cost, start: Vector, seed: int, a: float = 0.1, c: float = 0.05, decay: bool = True
) -> Vector:
    """Spall's gain sequences, or their first values held, as for tracking."""
    rng, x = np.random.default_rng(seed), start
    for k in range(ENDLESS):
        age = k + 1 if decay else 1
        step, radius = a / (age + 50) ** 0.602, c / age**0.101
        signs = 2.0 * rng.integers(2, size=x.size) - 1
        slope = (cost(x + radius * signs) - cost(x - radius * signs)) / (2 * radius)
        x = np.clip(x - step * slope * signs, 0, 1)
    return x


def _cern_es(cost: Cost, start: Vector, seed: int, **settings: Any) -> Vector:
    from cernml.extremum_seeking import optimize

    bounds = np.zeros(start.size), np.ones(start.size)
    return np.asarray(optimize(cost, start, bounds=bounds, **settings).params)


PEERS = {
    "cma-es": Peer(_cma_es, _grid(sigma=(0.03, 0.1, 0.25), floor=(0, 0.003, 0.01, 0.03)), "cma"),
    "py-bobyqa": Peer(
        _py_bobyqa, _grid(rhobeg=(0.03, 0.1, 0.3), objfun_has_noise=(False, True)), "pybobyqa"
    ),
    "nelder-mead": Peer(_nelder_mead, _grid(size=(0.01, 0.03, 0.1, 0.3), restart=(None, 15, 50))),
    "spsa": Peer(
        _spsa, _grid(a=(0.01, 0.03, 0.1, 0.3, 1), c=(0.003, 0.01, 0.03, 0.1), decay=(True, False))
    ),
    "cern-es": Peer(
        _cern_es,
        _grid(gain=(1, 3, 10, 30, 100), oscillation_size=(0.01, 0.03, 0.1), decay_rate=(1, 0.998)),
        "cernml.extremum_seeking",
    ),
}
