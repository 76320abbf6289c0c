"""Inputs that span decades, and inputs that wrap round."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reszo_online import DivergenceError, Seeker
from reszo_online.managed import ManagedSeeker
from tests.reszo_online.methods.auto.plants import drive

CYCLES = {"auto": 150, "l-reszo": 600, "q-reszo": 600, "rszo": 1200, "tzo": 400}
TURN = [(-180, 180)]


def arcs(angles):
    return (np.diff(angles) + 180) % 360 - 180


def ramp(seeker, target):
    points = [seeker.position.at[0]]
    while len(points) < 2 or points[-1] != points[-2]:
        seeker.arrived(x := seeker.steer(np.array([float(target)])))
        points.append(x[0])
    return points[1:-1]


@pytest.mark.parametrize("method", CYCLES)
def test_every_method_crosses_decades_and_the_seam_within_max_step(method):
    seeker = Seeker(
        [1e-2, 170],
        [(1e-7, 1), *TURN],
        log=[True, False],
        wrap=[False, True],
        max_step=[1e-3, 10],
        method=method,
        scale=None if method == "auto" else [None, 57],
        dynamics=False,
        seed=1,
    )

    def cost(x):
        return np.log(x[0] / 1e-4) ** 2 / 2 - np.cos(np.radians(x[1] + 140))

    points = np.vstack([[1e-2, 170], drive(seeker, cost, CYCLES[method])])
    assert seeker.estimate == pytest.approx([1e-4, -140], rel=0.1)
    assert abs(np.diff(points[:, 0])).max() <= 1e-3
    assert abs(arcs(points[:, 1])).max() <= 10 + 1e-9
    assert (points >= [1e-7, -180]).all() and (points <= [1, 180]).all()
    assert seeker.diagnostics.dither[0] < 1e-4  # in the user's unit


def test_a_phase_is_followed_through_several_turns():
    seeker = Seeker([0], TURN, targets={"i": 1.0, "q": 0.0}, wrap=True, dynamics=False, seed=0)
    for phase in np.radians(range(0, 900, 4)):
        error = np.radians(seeker.ask()[0]) - phase
        seeker.tell(outputs={"i": np.cos(error), "q": np.sin(error)})
    assert abs(arcs([900, seeker.estimate[0]])) < 10


@pytest.mark.parametrize(
    ("start", "target", "points"),
    [(165, -170, [175, -175, -170]), (-175, 160, [175, 165, 160]), (-10, 10, [0, 10])],
)
def test_a_ramp_goes_the_short_way_round(start, target, points):
    assert ramp(ManagedSeeker([start], TURN, wrap=True, max_step=10), target) == points


def test_a_ramp_of_a_log_input_has_equal_steps_in_its_own_unit():
    assert ramp(ManagedSeeker([1], [(0.1, 1e3)], log=True, max_step=30), 100) == [31, 61, 91, 100]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(-180, 180), st.integers(-180, 180), st.floats(7, 200), st.sampled_from([None, 1, 5])
)
def test_any_ramp_arrives_by_the_short_arc_within_the_limits(start, target, step, grid):
    seeker = ManagedSeeker([start], TURN, wrap=True, max_step=step, resolution=grid)
    points = np.array([start, *ramp(seeker, target)])
    slack = (grid or 0) / 2 + 1e-9
    assert abs(points).max() <= 180
    assert (abs(arcs(points)) <= step + 1e-9).all()
    assert abs(arcs([points[-1], target])) <= slack
    assert abs(arcs(points)).sum() <= abs(arcs([start, target])) + 2 * slack


def test_a_readback_may_be_any_number_of_turns_away():
    seeker = Seeker([170], TURN, wrap=True, max_step=10, dynamics=False, seed=0)
    for _ in range(100):
        x = seeker.ask()
        seeker.tell(-np.cos(np.radians(x[0] + 150)), applied=x % 360)
    assert seeker.estimate[0] == pytest.approx(-150, abs=2)


def test_a_frozen_angle_goes_to_its_value_across_the_seam():
    seeker = ManagedSeeker([170], TURN, wrap=True, max_step=10, dynamics=False, seed=0)
    seeker.reconfigure(seeker.limits.frozen({0: -165}), {}, {}, False)
    points = drive(seeker, lambda x: 0.0, 5)[:, 0]
    assert arcs([170, *points]).tolist() == [10, 10, 5, 0, 0]


def test_the_dither_options_of_a_log_input_are_in_its_own_unit():
    seeker = Seeker([100], [(1, 1e6)], log=True, max_dither=2, dynamics=False, seed=0)
    for _ in range(40):
        estimate, x = seeker.estimate, seeker.ask()
        assert abs(x - estimate) <= 2 + 1e-9
        seeker.tell(np.log(x[0] / 20) ** 2)
    assert seeker.estimate[0] == pytest.approx(20, rel=0.1)


def test_the_bounds_of_a_log_input_do_not_hide_a_divergence():
    seeker = Seeker([1], [(0.1, 10)], log=True, method="szo", step_size=1e10, seed=0)
    with pytest.raises(DivergenceError):
        drive(seeker, lambda x: 1e300, 5)


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ([(0, 2)], {"log": True}, "log: input 0 needs a lower bound above zero"),
        ([(0, None)], {"wrap": True}, "wrap: input 0 needs bounds"),
        ([(1, 2)], {"wrap": True, "log": True}, "choose one"),
        ([(1, 2)], {"log": [True, False]}, "log: has 2 values"),
        ([(1, 2)], {"wrap": "yes"}, "wrap: must be True or False"),
    ],
)
def test_what_makes_no_sense_is_refused(bounds, options, message):
    with pytest.raises(ValueError, match=message):
        Seeker([1], bounds, **options)
