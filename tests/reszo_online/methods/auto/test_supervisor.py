"""The supervisor holds with no signal, goes back from harm, names dead inputs, and sleeps."""

import numpy as np
import pytest

from reszo_online import Seeker
from reszo_online.managed import ManagedSeeker
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.auto.supervisor import Supervisor
from reszo_online.methods.auto.supervisor.experiments import Comparison, Cusum
from reszo_online.methods.base import Diagnostics, Problem
from reszo_online.seeker import make_limits
from tests.reszo_online.methods.auto.plants import Bowl, drive, regret


def converged(seed=0, size=2, noise=0.005, cycles=250, **options):
    bowl = Bowl(size, seed)
    seeker = bowl.seeker(seed, dynamics=False, **options)
    drive(seeker, bowl.noisy(noise), cycles)
    return bowl, seeker


@pytest.mark.parametrize(("level", "noise"), [(3, 0.005), (-3, 0.005), (3, 0), (3, 0.05)])
def test_it_stays_put_while_the_sensor_is_dead_and_then_goes_on(level, noise):
    bowl, seeker = converged()
    setpoints = drive(seeker, lambda x: level + noise * bowl.rng.standard_normal(), 600)
    assert abs(setpoints - bowl.best).max() < 0.12
    assert regret(bowl, setpoints[-300:]) < 0.02
    found = seeker.diagnostics
    assert (found.phase, found.converged, found.uncertainty) == ("no signal", False, None)
    assert "no measurable effect" in found.note

    bowl.best = (bowl.best + bowl.start) / 2
    drive(seeker, bowl.noisy(0.005), 100)
    assert "signal is back" in seeker.diagnostics.note
    drive(seeker, bowl.noisy(0.005), 100)
    assert bowl(seeker.estimate) < 0.01


def test_a_sensor_that_is_dead_from_the_start_never_passes_for_tracking():
    bowl, phases = Bowl(2), set()
    seeker = bowl.seeker(dynamics=False)
    for _ in range(80):
        drive(seeker, lambda x: bowl.rng.standard_normal(), 10)
        phases.add(seeker.diagnostics.phase)
    assert "tracking" not in phases
    assert seeker.diagnostics.phase == "no signal"
    assert abs(seeker.estimate - bowl.start).max() < 0.16


@pytest.mark.parametrize(("gain", "offset"), [(5, 0), (0.3, 0), (1, 4), (1, -4)])
def test_a_change_of_gain_or_baseline_leaves_the_setpoints_near(gain, offset):
    bowl, seeker = converged()
    shares = iter(np.clip(np.arange(150) / 40, 0, 1))

    def cost(x):
        share = next(shares)
        noise = 0.005 * bowl.rng.standard_normal()
        return (1 + (gain - 1) * share) * (bowl(x) - 2) + offset * share + noise

    setpoints = drive(seeker, cost, 150)
    assert abs(setpoints - bowl.best).max() < 0.12
    assert regret(bowl, setpoints) < 0.03


def test_an_input_with_no_effect_is_named_and_held_until_it_has_one():
    bowl = Bowl(2)
    noisy = bowl.noisy(0.002)
    seeker = Seeker([*bowl.start, 0.4], [(0, 1)] * 3, dynamics=False, seed=0)
    setpoints = drive(seeker, lambda x: noisy(x[:2]), 700)
    assert seeker.diagnostics.ineffective == (2,)
    assert np.median(setpoints[-200:, 2]) == 0.4
    drive(seeker, lambda x: noisy(x[:2]) + 5 * (x[2] - 0.6) ** 2, 700)
    assert seeker.diagnostics.ineffective == ()
    assert seeker.estimate[2] == pytest.approx(0.6, abs=0.03)


class Deluded(Stage):
    """A search that is sure of its way, and walks uphill until it is told that it was misled."""

    def __init__(self, start):
        self.place, self.pace = start, 0.004

    estimate = property(lambda self: self.place)
    identifying = False

    def propose(self):
        return self.place

    def update(self, x, cost, outputs):
        self.place = np.minimum(self.place + self.pace, 1)

    def move_to(self, x):
        self.place = x

    def restart(self, x, misled=False):
        self.place, self.pace = x, 0.0 if misled else self.pace

    def diagnostics(self):
        return Diagnostics(np.full(1, 0.005), 0.002, "tracking", 0.0, curvature=np.full(1, 20.0))

    wait = resume = lambda self, _: None


@pytest.mark.parametrize("inverse", [0, 3], ids=["at once", "after a response the wrong way"])
def test_it_goes_back_from_a_search_that_does_harm(inverse):
    start, none, rng = np.array([0.3]), np.zeros(0), np.random.default_rng(0)
    problem = Problem(start, make_limits(start, [(0, 1)], None, None), rng, none, none)
    supervisor = Supervisor(Deluded(start), problem)
    slow, notes = start, set()
    for _ in range(1500):
        x = supervisor.propose()
        slow = slow + (x - slow) / 6
        cost = x - inverse * (x - slow) + 0.002 * rng.standard_normal()
        supervisor.update(x, cost.item(), [])
        notes.add(supervisor.diagnostics().note)
    assert any("went back" in note for note in notes)
    assert supervisor.estimate[0] < 0.36


def test_it_sleeps_once_converged_and_wakes_on_a_change():
    bowl, seeker = converged(cycles=400, sleep=True)
    found = seeker.diagnostics
    assert (found.phase, found.converged, found.dither.max()) == ("sleeping", True, 0)
    outliers = iter([0] * 100 + [50] + [0] * 199)
    setpoints = drive(seeker, lambda x: bowl.noisy(0.005)(x) + next(outliers), 300)
    assert np.ptp(setpoints, axis=0).max() == 0
    assert bowl(setpoints[0]) < 0.005

    bowl.best = bowl.start
    drive(seeker, bowl.noisy(0.005), 5)
    assert "woken" in seeker.diagnostics.note
    assert not seeker.diagnostics.converged
    drive(seeker, bowl.noisy(0.005), 200)
    assert bowl(seeker.estimate) < 0.01


def test_it_converges_only_at_the_optimum():
    bowl = Bowl(3)
    seeker = bowl.seeker(dynamics=False)
    for _ in range(60):
        drive(seeker, bowl.noisy(0.005), 10)
        if seeker.diagnostics.converged:
            break
    assert seeker.diagnostics.converged
    assert bowl(seeker.estimate) < 0.005


def test_a_snapshot_resumes_exactly_through_a_dropout_and_a_sleep():
    bowl = Bowl(2)
    noise = 0.005 * bowl.rng.standard_normal(900)
    plain, twin = (
        ManagedSeeker(bowl.start, [(0, 1)] * 2, dynamics=False, sleep=True, seed=0)
        for _ in range(2)
    )
    phases = set()
    for cycle in range(900):
        if cycle % 23 == 0:
            twin = ManagedSeeker.load(twin.dump())
            phases.add(twin.diagnostics.phase)
        x = plain.ask()
        assert (twin.ask() == x).all()
        for seeker in (plain, twin):
            seeker.tell((3 if 350 < cycle < 650 else bowl(x)) + noise[cycle])
    assert {"sleeping", "no signal"} <= phases


def compare(read, seed=0):
    """A comparison of the places 0 and 1, where `read(place, cycle)` has a noise of 1."""
    rng = np.random.default_rng(seed)
    test = Comparison(np.zeros(1), [np.ones(1)] * 2, 0, 1, np.ones(1))
    for cycle in range(1000):
        if test.add(test.place, read(test.place, cycle) + rng.standard_normal(1)):
            return test
    raise AssertionError("it never ended")


@pytest.mark.parametrize("drift", [lambda t: 0, lambda t: 5 * t, lambda t: 50 * (t > 1)])
def test_a_comparison_takes_no_drift_or_step_for_a_difference(drift):
    assert sum(compare(lambda x, t: drift(t), seed).clear for seed in range(40)) <= 1


def test_a_comparison_finds_the_better_place_on_a_drift():
    assert compare(lambda x, t: 6 * x + 5 * t).favours_base
    assert compare(lambda x, t: -6 * x + 5 * t).favours_other


def test_the_change_detector_ignores_noise_and_finds_a_shift_as_large():
    rng, cusum = np.random.default_rng(0), Cusum(0.0, 1.0)
    assert not any(cusum.watch(value) for value in rng.standard_normal(5000))
    assert any(cusum.watch(1 + value) for value in rng.standard_normal(100))
