"""How `auto` moves the plant, and what it says of itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reszo_online import DivergenceError, Seeker
from reszo_online.managed import ManagedSeeker
from tests.reszo_online.methods.auto.plants import Bowl, drive, regret

seeds = pytest.mark.parametrize("seed", range(2))
powers = st.integers(-12, 12).map(lambda exponent: 10.0**exponent)


@settings(max_examples=6)
@given(st.lists(powers, min_size=3, max_size=3), powers, st.floats(-100, 100), st.floats(-100, 100))
def test_units_gain_and_offset_change_nothing(units, gain, offset, origin):
    units, plain, other = np.array(units), Bowl(3), Bowl(3)
    expected = drive(plain.seeker(), plain.noisy(0.01), 60)
    bounds = [(origin * unit, (origin + 1) * unit) for unit in units]
    seeker, noisy = Seeker((origin + other.start) * units, bounds, seed=0), other.noisy(0.01)
    setpoints = drive(seeker, lambda x: gain * (noisy(x / units - origin) + offset), 60)
    assert setpoints / units - origin == pytest.approx(expected, abs=1e-3)


def test_scale_stands_in_for_bounds():
    bowl = Bowl(3)
    expected = drive(Seeker(bowl.start, seed=0), bowl, 30)
    setpoints = drive(Seeker(1000 * bowl.start, scale=1000, seed=0), lambda x: bowl(x / 1000), 30)
    assert setpoints / 1000 == pytest.approx(expected, abs=1e-3)


@seeds
def test_it_starts_gently(seed):
    bowl = Bowl(5, seed)
    setpoints = drive(bowl.seeker(seed), bowl.noisy(0.002), 60)
    assert (setpoints[0] == bowl.start).all()
    assert abs(setpoints[:3] - bowl.start).max() < 0.07
    assert abs(np.diff(setpoints, axis=0)).max() < 0.25
    assert max(map(bowl, setpoints)) < 1.5


@seeds
@pytest.mark.parametrize(
    "limits",
    [
        {"max_step": 0.005},
        {"max_step": [0.002, None, 0.1]},
        {"resolution": 0.02},
        {"resolution": 0.01, "max_step": 0.01},
        {"max_dither": 0.01},
        {"min_dither": 0.02},
    ],
    ids=str,
)
@pytest.mark.parametrize("noise", [0, 0.003])
def test_limits_do_not_stall_it(limits, noise, seed):
    bowl = Bowl(3, seed)
    seeker = bowl.seeker(seed, **limits)
    assert regret(bowl, drive(seeker, bowl.noisy(noise), 500)[-50:]) < 0.02
    bowl.best = (bowl.best + bowl.start) / 2
    assert regret(bowl, drive(seeker, bowl.noisy(noise), 400)[-50:]) < 0.02


@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_dither_stays_within_its_limits(noise):
    bowl = Bowl(3)
    seeker, noisy = bowl.seeker(min_dither=0.01, max_dither=[0.02, 0.03, 0.04]), bowl.noisy(noise)
    for _ in range(300):
        dither = abs(seeker.ask() - seeker.estimate)
        assert (dither <= np.array([0.02, 0.03, 0.04]) + 1e-12).all()
        assert (dither >= 0.01 - 1e-12).all()
        seeker.tell(noisy(seeker.ask()))


@seeds
@pytest.mark.parametrize("noise", [0.001, 0.03])
def test_it_reports_the_noise_and_the_dither(noise, seed):
    bowl = Bowl(4, seed)
    seeker = bowl.seeker(seed)
    setpoints = drive(seeker, lambda x: 50 * bowl.noisy(noise)(x), 800)
    assert seeker.diagnostics.noise == pytest.approx(50 * noise, rel=0.25)
    assert seeker.diagnostics.dither == pytest.approx(setpoints[-60:].std(axis=0), rel=0.6)


def phases(seeker, cost, cycles):
    seen = []
    for _ in range(cycles):
        seen.append(seeker.diagnostics.phase)
        seeker.tell(cost(seeker.ask()))
    return seen


@seeds
@pytest.mark.parametrize("noise", [0, 0.01])
def test_its_phase_follows_the_run(noise, seed):
    bowl = Bowl(4, seed)
    seeker = bowl.seeker(seed)
    seen = phases(seeker, bowl.noisy(noise), 600)
    assert (seen[0], seen[15]) == ("starting", "converging")
    assert seen[300:].count("tracking") > 270
    bowl.best = bowl.start
    seen += phases(seeker, bowl.noisy(noise), 40)
    assert "converging" in seen[600:]
    assert "no signal" not in seen


@seeds
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("cycles_with_signal", [0, 300])
def test_it_says_when_there_is_no_signal_and_finds_its_return(cycles_with_signal, noise, seed):
    bowl = Bowl(3, seed)
    seeker = bowl.seeker(seed)
    drive(seeker, bowl.noisy(noise), cycles_with_signal)
    seen = phases(seeker, lambda x: 2 + noise * bowl.rng.standard_normal(), 700)
    assert seen[-300:].count("no signal") > 240
    assert regret(bowl, drive(seeker, bowl.noisy(noise), 400)[-50:]) < 0.02
    assert seeker.diagnostics.phase != "no signal"


@pytest.mark.parametrize("power", [1, 2, 4, 8])
def test_a_cost_with_no_minimum_diverges_with_an_error(power):
    with pytest.raises(DivergenceError, match="bounds"):
        drive(Seeker([0.0, 0.0], seed=0), lambda x: -((x[0] + x[1] + 3) ** power), 20_000)


@settings(max_examples=20)
@given(st.sampled_from([1, 3, 25, 55]), st.lists(st.floats(), min_size=1, max_size=40))
def test_no_readings_can_break_it(size, readings):
    seeker, costs = Bowl(size).seeker(), iter(readings * 80)
    setpoints = drive(seeker, lambda x: next(costs), 80)
    assert ((setpoints >= 0) & (setpoints <= 1)).all()
    assert np.isfinite(seeker.estimate).all()
    assert np.isfinite([*seeker.diagnostics.dither, seeker.diagnostics.noise or 0]).all()


def test_its_state_does_not_grow():
    bowl = Bowl(3)
    seeker, sizes = ManagedSeeker(bowl.start, [(0, 1)] * 3, seed=0), []
    for cycles in (300, 3000):
        drive(seeker, bowl.noisy(0.01), cycles)
        sizes.append(len(seeker.dump()))
    assert sizes[1] < 1.1 * sizes[0]
