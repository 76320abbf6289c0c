"""The two ways in which the model stage starts, and their hand-over to the filter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reszo_online import Seeker
from reszo_online.managed import ManagedSeeker
from reszo_online.methods.auto.model.gaussian_process import Fit, Prior
from reszo_online.methods.auto.model.line_search import LineSearch
from reszo_online.methods.auto.model.method import Model
from reszo_online.methods.auto.model.warp import Warp
from tests.reszo_online.methods.auto.plants import Bowl, drive, regret
from tests.reszo_online.methods.auto.test_hooks import problem, run


@given(st.floats(-15, 15), st.floats(-2, 3))
def test_a_warp_rises_and_can_be_undone(strength, share):
    warp, cost = Warp(10.0, 30.0, strength), 10 + 20 * share
    assert warp(np.array([10.0, 30.0])) == pytest.approx([0, 1], abs=1e-6)
    back, slope = warp.invert(float(warp(np.array(cost))))
    assert back == pytest.approx(cost, abs=1e-5)
    assert slope > 0


def test_the_derivatives_of_a_fit_agree_with_its_levels():
    rng, prior = np.random.default_rng(0), Prior(3)
    prior.follow(np.linalg.qr(rng.standard_normal((3, 3)))[0], np.array([1.0, 9, 80]))
    points = rng.uniform(-0.3, 0.3, (25, 3))
    fit = Fit(points, np.arange(25.0), np.cosh(4 * points - 0.3).prod(axis=1), prior, 3)
    point, steps = np.full(3, 0.1), 1e-5 * np.eye(3)
    rises, deviations = fit.compare(np.vstack([point, point + steps, point + 100 * steps]))
    gradient, covariance = fit.gradient(point)
    assert rises[1:4] / 1e-5 == pytest.approx(gradient, rel=0.01)
    assert deviations[4:] / 1e-3 == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.05)
    bends = [(fit.gradient(point + step)[0] - gradient) / 1e-5 for step in steps]
    assert np.array(bends) == pytest.approx(fit.hessian(point), rel=0.01, abs=0.01)


def test_most_of_the_gap_is_closed_in_five_readings_an_input():
    bowls = [Bowl(5, seed) for seed in range(5)]
    gaps = [regret(b, run(Model(problem(b)), b.noisy(0.003), 25)[-5:]) for b in bowls]
    assert np.median(gaps) < 0.08


@pytest.mark.parametrize("sign", [1, -1], ids=["a well", "a peak"])
def test_a_cost_that_spans_decades_is_found_and_found_again(sign):
    bowl = Bowl(2)
    model = Model(problem(bowl))

    def cost(x):
        return 5 + sign * np.exp(sign * 12 * bowl(x)) * bowl.rng.normal(1, 0.02)

    run(model, cost, 200)
    assert bowl(model.estimate) < 0.005
    bowl.best = (bowl.best + 2 * bowl.start) / 3
    run(model, cost, 80)
    assert bowl(model.estimate) < 0.005


@pytest.mark.parametrize("when", [0, 2, 5, 20])
@pytest.mark.parametrize("outlier", [-1e5, 1e5])
def test_an_early_outlier_does_not_mislead_it(when, outlier):
    bowl = Bowl(3)
    model, noisy, cycles = Model(problem(bowl)), bowl.noisy(0.003), iter(range(100))
    run(model, lambda x: noisy(x) + outlier * (next(cycles) == when), 100)
    assert bowl(model.estimate) < 0.02


def test_the_hand_over_costs_nothing():
    bowl = Bowl(2)
    setpoints = run(Model(problem(bowl)), bowl.noisy(0.01), 190)
    assert regret(bowl, setpoints[140:]) < 2 * regret(bowl, setpoints[90:140])


@pytest.mark.parametrize("size", [3, 60])
def test_a_start_follows_a_frozen_input_and_a_move(size):
    bowl = Bowl(size)
    model, low, high = Model(problem(bowl)), np.zeros(size), np.ones(size)
    run(model, bowl, 10)
    low[0] = high[0] = bowl.best[0]
    model.reconfigure(problem(bowl, low, high))
    model.move_to(bowl.start)
    assert (run(model, bowl, 15 * size)[:, 0] == bowl.best[0]).all()
    assert bowl(model.estimate) < 0.01


@pytest.mark.parametrize(("size", "noise"), [(2, 0.01), (60, 0), (60, 0.01)])
def test_a_snapshot_at_any_stage_goes_on_alike(size, noise):
    bowl = Bowl(size)
    seeker = ManagedSeeker(bowl.start, [(0, 1)] * size, seed=0, dynamics=False)
    for _ in range(8):
        drive(seeker, bowl.noisy(noise), 15)
        copy, costs = (
            ManagedSeeker.load(seeker.dump()),
            iter(bowl.rng.normal(0, noise, 5).repeat(2)),
        )
        for _ in range(5):
            assert (copy.ask() == seeker.ask()).all()
            for each in (copy, seeker):
                each.tell(bowl(each.ask()) + next(costs))


@pytest.mark.parametrize("least", [-0.7, 0.1, 3.0])
def test_a_line_search_finds_the_foot_of_a_parabola(least):
    line = LineSearch(np.ones(1), least**2, first=0.5, longest=5.0, worth=0.0)
    while not line.over:
        line.tell((line.trial - least) ** 2)
    assert line.best[0] == pytest.approx(least, rel=0.3)


def test_many_quiet_inputs_take_a_few_sweeps():
    bowl = Bowl(150)
    seeker = Seeker(bowl.start, seed=0, dynamics=False)
    drive(seeker, bowl, 6 * 150)
    assert bowl(seeker.estimate) < 0.003


def test_many_noisy_inputs_settle_near_the_noise():
    bowl = Bowl(60)
    assert regret(bowl, run(Model(problem(bowl)), bowl.noisy(0.005), 1000)[-100:]) < 0.05
