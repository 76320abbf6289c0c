"""The unified method as a whole, on a median and a worst case over seeds."""

import numpy as np
import pytest

from reszo_online.managed import ManagedSeeker
from reszo_online.methods import METHODS
from reszo_online.methods.unified import Unified
from reszo_online.seeker import make_limits
from tests.reszo_online.methods.auto.plants import Bowl, drive, regret
from tests.reszo_online.methods.auto.test_response import Slow, lagging

SEEDS = range(5)


@pytest.fixture(autouse=True)
def in_place_of_auto(monkeypatch):
    monkeypatch.setitem(METHODS, "auto", Unified)


def test_it_settles_below_the_noise_and_reports_it():
    regrets, noises = [], []
    for seed in SEEDS:
        bowl = Bowl(5, seed)
        seeker = bowl.seeker(seed)
        regrets.append(regret(bowl, drive(seeker, bowl.noisy(0.05), 1000)[-250:]))
        noises.append(seeker.diagnostics.noise)
    assert np.median(regrets) < 0.015
    assert max(regrets) < 0.05
    assert noises == pytest.approx([0.05] * 5, rel=0.25)


def test_it_follows_a_moving_optimum_on_a_rising_baseline():
    regrets = []
    for seed in SEEDS:
        bowl = Bowl(3, seed)
        seeker, centre, noisy, gaps = bowl.seeker(seed), bowl.best, bowl.noisy(0.005), []
        for cycle in range(1000):
            bowl.best = centre + 0.15 * np.sin(cycle / np.array([110, 150, 190]))
            gaps.append(bowl(x := seeker.ask()))
            seeker.tell(noisy(x) + 0.002 * cycle)
        regrets.append(np.mean(gaps[200:]))
    assert np.median(regrets) < 0.015
    assert max(regrets) < 0.05


def test_it_finds_a_dead_time_and_a_lag():
    times = []
    for seed in SEEDS:
        bowl = Bowl(2, seed)
        seeker = bowl.seeker(seed)
        assert regret(bowl, drive(seeker, lagging(bowl, Slow(1.0, 3, 5)), 600)[-150:]) < 0.03
        times.append(seeker.diagnostics.response_time / (5 + 3 * np.log(10)))
    assert np.median(times) == pytest.approx(1, rel=0.25)
    assert 1 / 3 < min(times) <= max(times) < 3


@pytest.mark.parametrize("seed", SEEDS)
def test_its_phase_follows_a_signal_that_is_lost_and_comes_back(seed):
    bowl, phases = Bowl(2, seed), []
    seeker, noisy = bowl.seeker(seed), bowl.noisy(0.005)
    for cost in (noisy, lambda x: bowl.rng.normal(3, 0.005), noisy):
        drive(seeker, cost, 300)
        phases.append(seeker.diagnostics.phase)
        assert bowl(seeker.estimate) < 0.01
    assert phases == ["tracking", "no signal", "tracking"]


def test_a_run_that_sleeps_at_a_bound_wakes_when_the_bound_is_moved():
    rng, seeker = np.random.default_rng(0), ManagedSeeker([30.0], [(20, 45)], sleep=True, seed=0)

    def cost(x):
        return (x[0] - 50) ** 2 + rng.normal(0, 0.05)

    drive(seeker, cost, 250)
    assert (seeker.diagnostics.phase, seeker.estimate[0]) == ("sleeping", 45)
    seeker.reconfigure(make_limits(np.array([30.0]), [(20, 55)], None, None), {}, {}, True)
    drive(seeker, cost, 400)
    assert seeker.estimate == pytest.approx([50], abs=0.3)


def test_a_snapshot_resumes_exactly():
    bowl = Bowl(2)
    seeker = ManagedSeeker(bowl.start, [(0, 1)] * 2, seed=0)
    cost = lagging(bowl, Slow(1.0, 3, 2))
    for _ in range(10):
        twin = ManagedSeeker.load(seeker.dump())
        for _ in range(23):
            assert (twin.ask() == seeker.ask()).all()
            reading = cost(seeker.ask())
            seeker.tell(reading)
            twin.tell(reading)


def test_a_numerical_rescue_is_counted_and_shown_and_the_search_goes_on():
    bowl = Bowl(2)
    seeker, noisy = bowl.seeker(dynamics=False), bowl.noisy(0.005)
    drive(seeker, noisy, 250)
    assert seeker.diagnostics.rescues == 0
    seeker._method._search.cost.live.P *= -1
    drive(seeker, noisy, 30)
    assert seeker.diagnostics.rescues == 1
    assert "started afresh" in seeker.diagnostics.note
    drive(seeker, noisy, 200)
    assert bowl(seeker.estimate) < 0.01


@pytest.mark.parametrize(
    "options",
    [{"response_time": -1}, {"response_time": "5 s"}, {"response_time": 5, "dynamics": False}],
)
def test_a_bad_response_time_is_refused(options):
    with pytest.raises(ValueError, match="response_time"):
        Bowl(2).seeker(**options)
