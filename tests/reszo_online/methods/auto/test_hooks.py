"""What the other stages may ask of the model stage, tested on that stage alone."""

import numpy as np
import pytest

from reszo_online.limits import Limits
from reszo_online.methods.auto.model.regression import Regression
from reszo_online.methods.base import Problem
from tests.reszo_online.methods.auto.plants import Bowl


def problem(bowl, lower=0.0, upper=1.0, max_step=np.inf, output_max=()):
    full = [np.full(bowl.size, value, dtype=float) for value in (lower, upper, max_step, 0.0)]
    highs = np.array(output_max, dtype=float)
    return Problem(bowl.start, Limits(*full), np.random.default_rng(0), highs - np.inf, highs)


def run(model, cost, cycles, outputs=lambda x: []):
    setpoints = []
    for _ in range(cycles):
        setpoints.append(x := model.propose())
        model.update(x, cost(x), outputs(x))
    return np.array(setpoints)


@pytest.fixture
def settled():
    bowl = Bowl(3)
    model = Regression(problem(bowl))
    run(model, bowl.noisy(0.003), 200)
    return bowl, model


def test_a_forecast_covers_the_next_reading(settled):
    bowl, model = settled
    assert Regression(problem(bowl)).forecast(bowl.start) is None
    cost, deviation = model.forecast(x := bowl.best + 0.02)
    assert abs(cost - bowl(x)) < 2 * deviation < 0.02


def test_a_move_keeps_what_was_learnt(settled):
    bowl, model = settled
    model.move_to(x := (bowl.start + bowl.best) / 2)
    assert model.estimate == pytest.approx(x)
    run(model, bowl.noisy(0.003), 15)
    assert bowl(model.estimate) < 0.01


@pytest.mark.parametrize("cycles", [0, 1, 3, 50])
def test_it_walks_back_from_where_the_plant_was_left(cycles):
    bowl = Bowl(3)
    model = Regression(problem(bowl, max_step=0.02))
    run(model, bowl, cycles)
    model.resume(np.zeros(3))
    assert model.propose().max() <= 0.02
    run(model, bowl, 300)
    assert bowl(model.estimate) < 0.01


def test_an_input_is_frozen_and_released(settled):
    bowl, model = settled
    model.reconfigure(problem(bowl, [0.2, 0, 0], [0.2, 1, 1]))
    assert (run(model, bowl.noisy(0.003), 100)[:, 0] == 0.2).all()
    assert model.diagnostics().uncertainty[0] == 0
    model.reconfigure(problem(bowl))
    run(model, bowl.noisy(0.003), 60)
    assert bowl(model.estimate) < 0.01


def test_an_input_that_began_frozen_takes_its_span_when_released():
    bowl = Bowl(2)
    bowl.start = np.array([1000 * bowl.start[0], bowl.start[1]])
    model = Regression(problem(bowl, [bowl.start[0], 0], [bowl.start[0], 1]))
    run(model, lambda x: bowl(x / [1000, 1]), 60)
    model.reconfigure(problem(bowl, 0, [1000, 1]))
    run(model, lambda x: bowl(x / [1000, 1]), 150)
    assert bowl(model.estimate / [1000, 1]) < 0.001


def test_a_limit_on_an_output_is_added_and_removed(settled):
    bowl, model = settled
    limit = bowl.best[0] - 0.1
    model.reconfigure(problem(bowl, output_max=[limit]))
    run(model, bowl.noisy(0.003), 200, lambda x: [x[0]])
    assert model.estimate[0] == pytest.approx(limit, abs=0.005)
    model.reconfigure(problem(bowl))
    run(model, bowl.noisy(0.003), 60)
    assert bowl(model.estimate) < 0.01


def test_it_reports_the_curvature_and_the_uncertainty_in_the_users_units():
    bowl = Bowl(2)
    model, rng = Regression(problem(bowl, -4, 4)), np.random.default_rng(0)
    run(model, lambda x: 50 * x[0] ** 2 + 5 * x[1] ** 2 + rng.normal(0, 0.1), 500)
    report = model.diagnostics()
    assert report.curvature == pytest.approx([100, 10], rel=0.5)
    assert (abs(model.estimate) < 4 * report.uncertainty).all()
    assert (report.uncertainty < 0.05).all()
    assert report.converged
