import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import PLANTS, Bowl, Ridge


def errors(count=2000, seed=0, **flaws):
    plant = ImperfectPlant(Bowl(), Imperfections(**flaws), seed)
    return np.array([plant.measure(np.zeros(4)) - 1 for _ in range(count)])


def test_no_imperfection_leaves_the_cost_exact():
    ridge, x = Ridge(3), np.array([0.1, 0.2, 0.3])
    assert ImperfectPlant(ridge, Imperfections()).measure(x) == ridge.cost(x)


def test_noise_is_seeded_and_has_its_size():
    assert errors(noise=0.1).std() == pytest.approx(0.1, rel=0.1)
    assert np.array_equal(errors(noise=0.1), errors(noise=0.1))
    assert not np.array_equal(errors(noise=0.1), errors(noise=0.1, seed=1))


def test_outliers_hit_their_share_and_leave_the_other_readings_alone():
    extra = errors(noise=0.1, outliers=0.1) - errors(noise=0.1)
    hit = extra[extra != 0]
    assert hit.size == pytest.approx(200, abs=50)
    assert abs(hit).min() > 0.99
    assert hit.min() < 0 < hit.max()
    assert abs(errors(outliers=1, outlier_size=100)).mean() == pytest.approx(100, rel=0.05)


def test_readings_are_quantised():
    assert set(errors(noise=0.1, quantize=0.25)) == {-0.25, 0, 0.25}


def test_the_baseline_drifts():
    assert errors(4, baseline_drift=-0.5) == pytest.approx([0, -0.5, -1, -1.5])


def test_the_inputs_lag_with_their_time_constant():
    bowl = Bowl()
    plant = ImperfectPlant(bowl, Imperfections(lag=5))
    readings = [plant.measure(bowl.optimum()) for _ in range(5)]
    assert readings[-1] == pytest.approx(math.exp(-1) ** 2)
    assert plant.gap(bowl.optimum()) == 0


def test_drift_is_smooth_and_a_share_of_the_range():
    plant = ImperfectPlant(Bowl(), Imperfections(drift=0.1, drift_period=200))
    path = np.array([plant.optimum(cycle) for cycle in range(300)]) - Bowl().optimum()
    assert abs(path).max(axis=0) == pytest.approx([0.2] * 4, rel=0.01)
    assert abs(np.diff(path, axis=0)).max() < 0.01


def test_the_optimum_jumps_away_and_back():
    plant = ImperfectPlant(Ridge(3), Imperfections(jump=0.5, jump_every=10))
    path = np.array([plant.optimum(cycle) for cycle in range(35)])
    moves = abs(np.diff(path, axis=0))
    assert list(np.flatnonzero(moves.any(axis=1))) == [9, 19, 29]
    assert moves[[9, 19, 29]] == pytest.approx(0.5)


@given(st.sampled_from(["bowl", "solar", "fibre"]), st.floats(0, 2), st.floats(0, 2))
def test_the_moving_optimum_is_within_bounds_and_reads_best(name, drift, jump):
    ideal = PLANTS[name]()
    moves = {"drift": drift, "drift_period": 20, "jump": jump, "jump_every": 3}
    plant = ImperfectPlant(ideal, Imperfections(noise=1, **moves))
    clean = ImperfectPlant(ideal, Imperfections(**moves))
    for cycle in range(8):
        x = plant.optimum(cycle)
        assert ideal.low - 1e-12 <= x.min() <= x.max() <= ideal.high + 1e-12
        assert plant.gap(x, cycle) == pytest.approx(0, abs=1e-9)
        assert clean.measure(x) == pytest.approx(ideal.best(cycle))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PLANTS)
def test_a_runaway_setpoint_raises_nothing(name):
    plant = ImperfectPlant(PLANTS[name](), Imperfections(noise=1, quantize=0.1, lag=1))
    assert isinstance(plant.measure(np.full(plant.plant.size, 1e300)), float)
