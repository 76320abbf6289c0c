"""`auto` finds and keeps the optimum of plants that it is told nothing about."""

import numpy as np
import pytest
from numpy.linalg import norm

from reszo_online import Seeker
from tests.reszo_online.methods.auto.plants import Bowl, drive, regret

pytestmark = pytest.mark.parametrize("seed", range(2))


@pytest.mark.parametrize(("size", "cycles"), [(1, 40), (4, 120), (12, 400), (30, 900), (70, 1800)])
def test_a_clean_bowl(size, cycles, seed):
    bowl = Bowl(size, seed)
    assert regret(bowl, drive(bowl.seeker(seed), bowl, cycles)[-10:]) < 1e-3


@pytest.mark.parametrize("size", [1, 5])
def test_it_settles_below_the_noise(size, seed):
    bowl = Bowl(size, seed)
    assert regret(bowl, drive(bowl.seeker(seed), bowl.noisy(0.05), 1000)[-250:]) < 0.05


def test_it_shrugs_off_outliers(seed):
    bowl = Bowl(4, seed)
    noisy, rng = bowl.noisy(0.01), bowl.rng

    def cost(x):
        return noisy(x) + (rng.random() < 0.04) * rng.choice([-1, 1]) * 10 ** rng.uniform(0, 6)

    assert regret(bowl, drive(bowl.seeker(seed), cost, 800)[-200:]) < 0.01


@pytest.mark.parametrize(("dynamics", "most"), [(False, 0.02), (True, 0.07)])
def test_it_follows_a_moving_optimum_on_a_rising_baseline(dynamics, most, seed):
    """The tests for a lag, and for harm that a lag could hide, interrupt the tracking."""
    bowl = Bowl(3, seed)
    seeker = bowl.seeker(seed, dynamics=dynamics)
    centre, noisy, gaps = bowl.best, bowl.noisy(0.005), []
    for cycle in range(1000):
        bowl.best = centre + 0.15 * np.sin(cycle / np.array([110, 150, 190]))
        x = seeker.ask()
        gaps.append(bowl(x))
        seeker.tell(noisy(x) + 0.002 * cycle)
    assert np.mean(gaps[200:]) < most


@pytest.mark.parametrize("noise", [0, 0.01])
def test_it_recovers_after_a_jump(noise, seed):
    bowl = Bowl(3, seed)
    seeker = bowl.seeker(seed)
    drive(seeker, bowl.noisy(noise), 1000)
    bowl.best = bowl.start
    assert regret(bowl, drive(seeker, bowl.noisy(noise), 150)[-30:]) < 0.02


@pytest.mark.parametrize("gain", [1e-6, 1e6])
def test_it_recovers_after_the_gain_changes(gain, seed):
    bowl = Bowl(3, seed)
    seeker, noisy = bowl.seeker(seed), bowl.noisy(0.01)
    drive(seeker, noisy, 300)
    bowl.best = bowl.start
    assert regret(bowl, drive(seeker, lambda x: gain * noisy(x), 700)[-100:]) < 0.02


def test_an_optimum_on_the_bounds(seed):
    rng = np.random.default_rng(seed)
    seeker = Seeker([0.5] * 3, [(0, 1)] * 3, seed=seed)
    drive(seeker, lambda x: x[0] - x[1] + (x[2] - 0.2) ** 2 + rng.normal(0, 0.005), 500)
    assert seeker.estimate == pytest.approx([0, 1, 0.2], abs=0.03)


@pytest.mark.parametrize(
    "shape",
    [np.sqrt, lambda gap: np.floor(50 * gap) / 50, lambda gap: min(gap, 0.7)],
    ids=["kinked", "stepped", "flat at the start"],
)
def test_costs_that_are_not_smooth(shape, seed):
    bowl = Bowl(3, seed)
    seeker = bowl.seeker(seed)
    drive(seeker, lambda x: shape(bowl(x)), 500)
    assert bowl(seeker.estimate) < 0.02


def test_inputs_that_do_nothing_or_cannot_move(seed):
    bowl = Bowl(2, seed)
    noisy = bowl.noisy(0.01)
    seeker = Seeker([*bowl.start, 0.5, 0.5, 7], [(0, 1)] * 4 + [(7, 7)], seed=seed)
    setpoints = drive(seeker, lambda x: noisy(x[:2]), 600)
    assert regret(bowl, setpoints[-100:, :2]) < 0.01
    assert (setpoints[:, 4] == 7).all()


@pytest.mark.parametrize("bounds", [None, [(0, None), (None, 5)]])
def test_a_far_optimum_with_open_bounds(bounds, seed):
    seeker = Seeker([1, 1], bounds, maximize=True, seed=seed)
    drive(seeker, lambda x: -((x[0] - 300) ** 2) - 3 * (x[1] + 100) ** 2, 300)
    assert seeker.estimate == pytest.approx([300, -100], abs=0.01)


def test_it_goes_on_when_a_third_of_the_readings_are_lost(seed):
    bowl = Bowl(4, seed)
    noisy = bowl.noisy(0.01)
    seeker = bowl.seeker(seed)
    drive(seeker, lambda x: np.nan if bowl.rng.random() < 1 / 3 else noisy(x), 700)
    assert bowl(seeker.estimate) < 0.01


def test_it_backs_out_of_a_region_with_no_readings(seed):
    seeker = Seeker([0.2, 0.5], [(0, 1)] * 2, seed=seed)
    setpoints = drive(seeker, lambda x: np.nan if x[0] > 0.6 else (x[1] - 0.3) ** 2 - x[0], 600)
    assert np.mean(setpoints[-200:, 0] <= 0.6) > 0.2
    assert np.median(setpoints[-200:, 0]) == pytest.approx(0.6, abs=0.1)


def test_it_does_not_stay_beyond_a_cliff_next_to_the_optimum(seed):
    bowl = Bowl(3, seed)
    noisy, onwards = bowl.noisy(0.005), (bowl.best - bowl.start) / norm(bowl.best - bowl.start)

    def fallen(x):
        return (x - bowl.best) @ onwards > 0.02

    setpoints = drive(bowl.seeker(seed), lambda x: noisy(x) + 20 * fallen(x), 600)
    assert fallen(setpoints).mean() < 0.15
    assert regret(bowl, setpoints[-100:]) < 0.02


def test_it_learns_from_what_was_applied(seed):
    bowl = Bowl(3, seed)
    seeker = bowl.seeker(seed)
    for _ in range(300):
        applied = seeker.ask() + bowl.rng.normal(0, 0.02, 3)
        seeker.tell(bowl(applied), applied=applied)
    assert bowl(seeker.estimate) < 1e-6
