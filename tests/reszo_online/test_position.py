"""What the evidence says of the plant's place, and the steps that this allows."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reszo_online import Seeker
from reszo_online.position import Position
from reszo_online.seeker import make_limits

START = np.zeros(1)
LIMITS = make_limits(START, [(-10, 10)], 0.5, None)


@given(
    st.lists(
        st.tuples(st.floats(-10, 10), st.booleans(), st.sampled_from(["ack", "applied", "none"])),
        max_size=40,
    )
)
def test_no_step_passes_max_step_at_a_plant_that_takes_only_some(steps):
    position, truth = Position(START), START
    position.update(START, True)
    for target, takes, evidence in steps:
        setpoint = position.reach(np.array([target]), LIMITS)
        assert abs(setpoint - truth) <= 0.5 + 1e-9
        truth = setpoint if takes else truth
        if evidence == "applied":
            position.update(setpoint, None, truth)
        else:
            position.update(setpoint, takes if evidence == "ack" else None)
        assert position.least <= truth <= position.most
        position = Position.from_dict(json.loads(json.dumps(position.as_dict())))


def test_max_step_counts_from_where_a_person_left_the_plant():
    seeker, at = Seeker([1.0], bounds=[(0, 5)], max_step=0.1, seed=2), 1.0
    for cycle in range(120):
        (setpoint,) = seeker.ask()
        if 60 <= cycle < 80:
            at = 4.5
        else:
            assert abs(setpoint - at) <= 0.1 + 1e-9
            at = setpoint
        seeker.tell((at - 2) ** 2, applied=[at])


@pytest.mark.parametrize("max_step", [None, 0.1, 0.5])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_readback_with_an_offset_neither_runs_away_nor_shifts_the_estimate(max_step, noise):
    rng, sent = np.random.default_rng(1), [0.0]
    seeker = Seeker([0.0], bounds=[(-5, 5)], max_step=max_step, seed=1)
    for _ in range(200):
        sent.append(seeker.ask()[0])
        real = sent[-1] + 0.5
        cost = (real + 1) ** 2 + 0.001 * rng.normal()
        seeker.tell(cost, applied=[real + noise * rng.normal()])
    assert seeker.estimate == pytest.approx([-1.5], abs=0.05)
    assert np.abs(np.diff(sent)).max() <= (max_step or np.inf) + 1e-9


def test_a_plant_that_was_never_at_its_start_is_not_taken_for_an_offset():
    position = Position(START)
    for _ in range(3):
        setpoint = position.reach(np.array([0.2]), LIMITS)
        position.update(setpoint - 0.1 * _, True, np.array([4.0]))
    assert position.reach(START, LIMITS) == 3.5


def test_bounds_that_are_out_of_reach_are_approached_along_the_grid():
    limits = make_limits(START, [(-10, 10)], 0.25, 0.1).frozen({0: 5.0})
    assert Position(START).reach(START, limits) == 0.2


def test_a_repeat_of_the_plants_own_position_replaces_a_refused_setpoint():
    position = Position(START)
    position.update(START + 0.5, None, START)
    position.update(START, None)
    assert position.in_force(LIMITS) == START


def test_distant_bounds_do_not_pull_a_plant_whose_place_is_in_doubt():
    position = Position.from_dict({"setpoint": [0.0], "least": [-0.6], "most": [0.0]})
    assert position.reach(START, LIMITS.frozen({0: 5.0})) == START


def test_bounds_with_no_grid_point_in_reach_are_approached_along_the_grid():
    limits = make_limits(START, [(-1.52, 1.52)], 1.0, 0.1)
    assert Position(START + 2.511).reach(START, limits) == 1.6
