"""The first readings, with few inputs and with many."""

import numpy as np
import pytest

from reszo_online import Seeker
from reszo_online.managed import ManagedSeeker
from reszo_online.methods.auto import Auto
from reszo_online.methods.auto.opening.line_search import LineSearch
from tests.reszo_online.methods.auto.plants import Bowl, drive, regret
from tests.reszo_online.methods.auto.test_interventions import problem, run


def test_most_of_the_gap_is_closed_in_five_readings_an_input():
    bowls = [Bowl(5, seed) for seed in range(5)]
    gaps = [regret(b, run(Auto(problem(b)), b.noisy(0.003), 25)[-5:]) for b in bowls]
    assert np.median(gaps) < 0.08


@pytest.mark.parametrize("sign", [1, -1], ids=["a well", "a peak"])
def test_a_cost_that_spans_decades_is_found_and_found_again(sign):
    bowl = Bowl(2)
    model = Auto(problem(bowl))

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
    model, noisy, cycles = Auto(problem(bowl)), bowl.noisy(0.003), iter(range(100))
    run(model, lambda x: noisy(x) + outlier * (next(cycles) == when), 100)
    assert bowl(model.estimate) < 0.02


@pytest.mark.parametrize("size", [3, 60])
def test_a_start_follows_a_frozen_input_and_a_move(size):
    bowl = Bowl(size)
    model, low, high = Auto(problem(bowl)), np.zeros(size), np.ones(size)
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
    assert regret(bowl, run(Auto(problem(bowl)), bowl.noisy(0.005), 1000)[-100:]) < 0.05
