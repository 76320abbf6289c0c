import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import PLANTS, Bowl, Ridge
from sim.responder import UserPlant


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


def felt(setpoints, **flaws):
    """The readings of a plant that starts at 0, and whose cost is its input."""
    plant = ImperfectPlant(UserPlant(lambda x: x[0], np.zeros(1)), Imperfections(**flaws))
    return [plant.measure([setpoint]) for setpoint in setpoints]


def test_dead_time_delays_each_setpoint_and_comes_before_the_lag():
    assert felt([1, 2, 3, 4], dead_time=2) == [0, 0, 1, 2]
    assert felt([1] * 3, dead_time=1, lag=1) == pytest.approx(1 - np.exp([0, -1, -2]))


def test_backlash_swallows_its_whole_play_at_each_reversal():
    assert felt([0.25, 2, 1.5, 1, 0, 1, 2], backlash=1) == [0, 1.5, 1.5, 1.5, 0.5, 0.5, 1.5]


def test_backlash_is_a_share_of_the_range():
    bowl, x = Bowl(), np.array([0.5, -0.5, 0.05, 0])
    reading = ImperfectPlant(bowl, Imperfections(backlash=0.1)).measure(bowl.start + x)
    assert reading == pytest.approx(bowl.cost(bowl.start + np.array([0.4, -0.4, 0, 0])))


def test_a_held_meter_repeats_its_noise_and_its_outputs():
    assert felt([1, 2, 3, 4, 5], sample_every=3) == [1, 1, 1, 4, 4]
    plant = ImperfectPlant(PLANTS["solar"](), Imperfections(sample_every=2, noise=1))
    first, second, third = (plant.read([volts]) for volts in (30, 35, 40))
    assert first == second and third.outputs != first.outputs


def test_a_dropout_reads_its_level_and_the_noise():
    flaws = {"dropout": 2, "dropout_every": 3, "dropout_level": -1}
    assert felt([5] * 9, **flaws) == [5, 5, 5, -1, -1, 5, 5, 5, -1]
    noise = np.subtract(felt([5] * 9, noise=1, **flaws), felt([5] * 9, **flaws))
    assert noise == pytest.approx(felt([0] * 9, noise=1))


@pytest.mark.parametrize(
    "flaw", [{"lag": -1}, {"dead_time": -1}, {"backlash": math.nan}, {"sample_every": 0}]
)
def test_impossible_dynamics_are_refused(flaw):
    with pytest.raises(ValueError, match=f"{next(iter(flaw))} must be at least"):
        Imperfections(**flaw)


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
