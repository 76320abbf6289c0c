"""`auto` holds with no signal, names inputs that have no effect, and sleeps."""

import numpy as np
import pytest

from reszo_online import Seeker
from reszo_online.managed import ManagedSeeker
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


def test_a_run_that_sleeps_at_a_bound_wakes_when_the_bound_is_moved():
    rng = np.random.default_rng(0)
    seeker = ManagedSeeker([30.0], [(20, 45)], sleep=True, seed=0)

    def cost(x):
        return (x[0] - 50) ** 2 + rng.normal(0, 0.05)

    drive(seeker, cost, 250)
    assert (seeker.diagnostics.phase, seeker.estimate[0]) == ("sleeping", 45)
    seeker.reconfigure(make_limits(np.array([30.0]), [(20, 55)], None, None), {}, {}, True)
    assert not seeker.diagnostics.converged
    drive(seeker, cost, 400)
    assert seeker.estimate == pytest.approx([50], abs=0.3)


def test_a_numerical_rescue_is_counted_and_shown_and_the_search_goes_on():
    bowl, seeker = converged()
    assert seeker.diagnostics.rescues == 0
    seeker._method._search.cost.live.P *= -1
    drive(seeker, bowl.noisy(0.005), 30)
    assert seeker.diagnostics.rescues == 1
    assert "started afresh" in seeker.diagnostics.note
    drive(seeker, bowl.noisy(0.005), 200)
    assert bowl(seeker.estimate) < 0.01
