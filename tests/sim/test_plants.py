import math

import numpy as np
import pytest
from scipy import optimize

from sim.plants import (
    PAPER_CASES,
    PLANTS,
    Bowl,
    FibreCoupling,
    Logistic,
    Network,
    Ridge,
    Rosenbrock,
    SolarPanel,
)

SMALL = [
    *[(name, size) for name in (*PAPER_CASES, "bowl") for size in (2, 9)],
    *[(name, 1) for name in ("ridge", "logistic", "network", "bowl", "solar")],
    ("fibre", 4),
]


def test_the_papers_sizes_are_the_defaults():
    sizes = {name: case().size for name, case in PAPER_CASES.items()}
    assert sizes == {"ridge": 500, "logistic": 100, "rosenbrock": 200, "network": 132}
    assert Ridge().data.shape == (1500, 500)
    assert Logistic().data.shape == (1000, 100)


@pytest.mark.parametrize(("name", "size"), SMALL)
@pytest.mark.parametrize("cycle", [0, 400])
def test_scipy_finds_nothing_better_than_the_stated_optimum(name, size, cycle):
    plant = PLANTS[name](size, 3)
    sign = -1 if plant.maximize else 1
    assert plant.size == size
    assert plant.gap(plant.start, cycle) > 0
    assert plant.cost(plant.optimum(cycle), cycle) == pytest.approx(plant.best(cycle), abs=1e-12)
    for start in (plant.start, plant.optimum(cycle)):
        found = optimize.minimize(lambda x: sign * plant.cost(x, cycle), start, bounds=plant.bounds)
        assert found.fun >= sign * plant.best(cycle) - 1e-9


@pytest.mark.parametrize("name", sorted(set(PLANTS) - {"rosenbrock"}))
def test_the_seed_picks_the_instance(name):
    a, again, b = (PLANTS[name](seed=seed).optimum() for seed in (1, 1, 2))
    assert np.array_equal(a, again)
    assert not np.array_equal(a, b)


def test_costs_are_the_papers_equations():
    x = np.linspace(-1, 1, 7)
    ridge, logistic = Ridge(7), Logistic(7)
    misfit = sum((y - h @ x) ** 2 for h, y in zip(ridge.data, ridge.targets, strict=True))
    assert ridge.cost(x) == pytest.approx(misfit / 2 + 0.05 * x @ x)
    loss = sum(math.log(1 + math.exp(-row @ x)) for row in logistic.data)
    assert logistic.cost(x) == pytest.approx(loss / 2 + 0.05 * x @ x)
    assert Rosenbrock(7).cost(x) == pytest.approx(optimize.rosen(x + 1))


def test_the_network_starts_within_one_of_its_true_weights():
    network = Network()
    assert 0.9 < abs(network.start - network.optimum()).max() < 1


@pytest.mark.parametrize("case", [Ridge, Logistic])
def test_gradient_and_smoothness(case):
    plant, x = case(6), np.linspace(-1, 1, 6)
    assert plant.gradient(x) == pytest.approx(optimize.approx_fprime(x, plant.cost), abs=1e-4)
    hessian = optimize.approx_fprime(plant.start, plant.gradient)
    assert plant.smoothness() == pytest.approx(np.linalg.norm(hessian, 2), rel=1e-5)


def test_the_bowl_is_rotated_and_has_its_condition_number():
    bowl = Bowl(5, condition=50)
    hessian = optimize.approx_fprime(
        bowl.start, lambda x: optimize.approx_fprime(x, bowl.cost, 0.1), 0.1
    )
    assert bowl.cost(bowl.start) == pytest.approx(1)
    assert np.linalg.cond(hessian) == pytest.approx(50)
    assert abs(hessian - np.diag(np.diag(hessian))).max() > 0.1


def test_the_panel_follows_the_sun():
    panel = SolarPanel()
    cycles = range(0, 3000, 50)
    dim, bright = min(cycles, key=panel.sun), max(cycles, key=panel.sun)
    assert 100 < panel.best(dim) < panel.best(bright) / 1.8 < 250
    assert panel.optimum(dim)[0] > panel.optimum(bright)[0] + 1  # hot cells lose voltage
    reading = panel.read(np.array([35.0]))
    assert reading.cost == pytest.approx(35 * reading.outputs["current"])
    assert panel.cost(np.array([1e9])) == 0


def test_the_fibre_starts_roughly_aligned():
    for seed in range(20):
        fibre = FibreCoupling(seed=seed)
        assert fibre.cost(fibre.start) == pytest.approx(0.2 * fibre.best())
        assert abs(fibre.optimum()).max() < 1


@pytest.mark.parametrize(("name", "size"), [("solar", 2), ("fibre", 3), ("rosenbrock", 1)])
def test_an_impossible_size_is_refused(name, size):
    with pytest.raises(ValueError, match="size"):
        PLANTS[name](size)
