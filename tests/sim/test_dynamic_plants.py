import numpy as np
import pytest

from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import Fermenter, Kiln, Reactor, Turbine, WindFarm

KINDS = [Kiln, Reactor, Fermenter, Turbine, WindFarm]


def step_response(plant, x, cycles=400):
    running = ImperfectPlant(plant, Imperfections())
    return np.array([running.measure(x) for _ in range(cycles)])


@pytest.mark.parametrize("kind", KINDS)
def test_it_starts_at_rest_and_settles_at_its_stated_cost(kind):
    plant = kind(seed=2)
    assert step_response(plant, plant.start, 5) == pytest.approx(plant.cost(plant.start))
    readings = step_response(plant, plant.optimum())
    assert abs(readings[2] - plant.best()) > 0.1 * plant.gap(plant.start)
    assert readings[-1] == pytest.approx(plant.best(), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_inside_the_bounds_and_beats_every_other_place(kind):
    plant = kind(seed=1)
    assert (plant.low < plant.optimum()).all()
    assert (plant.optimum() < plant.high).all()
    places = np.random.default_rng(0).uniform(plant.low, plant.high, (300, plant.size))
    assert max(map(plant.cost, places)) < plant.best()


@pytest.mark.parametrize("kind", [Turbine, WindFarm])
def test_a_step_to_the_optimum_first_makes_things_worse(kind):
    plant = kind()
    assert step_response(plant, plant.optimum(), 1)[0] < plant.cost(plant.start)


def test_runs_share_no_state():
    plant = Kiln()
    assert np.array_equal(*(step_response(plant, [50, 40], 5) for _ in range(2)))


def test_a_wrong_size_is_refused():
    with pytest.raises(ValueError, match="leave the size out"):
        Kiln(3)
