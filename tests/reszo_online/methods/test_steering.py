"""A move, a pause or new limits cost no method what it has learnt."""

import copy

import numpy as np
import pytest

from reszo_online.managed import ManagedSeeker
from reszo_online.seeker import make_limits
from tests.reszo_online.methods.auto.plants import drive

BEST, BOUNDS = np.array([0.5, -0.3]), [(-2, 2)] * 2
CYCLES = {"l-reszo": 300, "q-reszo": 300, "rszo": 1000, "tzo": 200}


def cost(x):
    return ((x - BEST) ** 2).sum() / 2


@pytest.mark.parametrize("method", CYCLES)
def test_it_comes_back_after_a_move_and_after_a_frozen_input(method):
    seeker = ManagedSeeker([0, 0], BOUNDS, method=method, seed=0)
    limits, cycles = seeker.limits, CYCLES[method]
    drive(seeker, cost, cycles)
    seeker.move_to(np.array([-1.0, 9.0]))
    assert seeker.estimate.tolist() == [-1, 2]
    seeker.reconfigure(limits.frozen({0: -0.5}), {}, {}, False)
    assert (drive(seeker, cost, cycles)[:, 0] == -0.5).all()
    assert seeker.estimate == pytest.approx([-0.5, -0.3], abs=0.1)
    seeker.reconfigure(limits, {}, {}, False)
    drive(seeker, cost, cycles)
    assert seeker.estimate == pytest.approx(BEST, abs=0.1)


@pytest.mark.parametrize("method", [*CYCLES, "szo"])
def test_limits_that_do_not_bind_change_no_setpoint(method):
    seeker = ManagedSeeker([0, 0], BOUNDS, method=method, seed=0)
    drive(seeker, cost, 31)
    twin = copy.deepcopy(seeker)
    seeker.reconfigure(make_limits(np.zeros(2), [(-3, 3)] * 2, 1.0, None), {}, {}, False)
    assert np.array_equal(drive(seeker, cost, 30), drive(twin, cost, 30))


@pytest.mark.parametrize("method", ["rszo", "tzo"])
def test_readings_either_side_of_a_pause_are_not_compared(method):
    seeker = ManagedSeeker([0, 0], BOUNDS, method=method, seed=0)
    drive(seeker, cost, 5)
    before = seeker.estimate
    seeker.resume()
    drive(seeker, lambda x: cost(x) + 1e3, 2)
    assert seeker.estimate == pytest.approx(before, abs=0.1)


@pytest.mark.parametrize(
    ("limits", "targets", "message"),
    [
        ({"resolution": 0.5}, {}, "max_dither"),
        ({"wrap": True}, {}, "wrap"),
        ({}, {"y": 1.0}, "first target"),
    ],
)
def test_settings_that_are_refused_change_nothing(limits, targets, message):
    seeker = ManagedSeeker([0, 0], BOUNDS, max_dither=0.1, seed=0)
    drive(seeker, cost, 5)
    before = seeker.dump()
    limits = make_limits(np.zeros(2), BOUNDS, None, **{"resolution": None} | limits)
    with pytest.raises(ValueError, match=message):
        seeker.reconfigure(limits, {}, targets, False)
    assert seeker.dump() == before
