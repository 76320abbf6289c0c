"""What a model declares of its variables: sizes, types, ranges and units."""

import math
import re

import pytest

from adapters import SetupError
from tests.adapters.fmu_model import build_mixer
from tests.adapters.rigs import PATIENCE, build, opened


@pytest.fixture(scope="module")
def mixer(tmp_path_factory):
    path = build_mixer(tmp_path_factory.mktemp("fmu"))
    return {"type": "fmu", "path": str(path), "inputs": {"a": "flows[2]"}}


@pytest.mark.parametrize("gains", [[1, 10, 100.0], "1 10 100"])
def test_a_structural_parameter_sizes_the_arrays(mixer, gains):
    keys = {"parameters": {"gains": gains, "size": 3}, "inputs": {"a": "flows[3]"}}
    with opened(mixer | keys, ["a"], outputs=["products[2]"], start=[0.0]) as model:
        reading = model.exchange(1, [2.0], PATIENCE)
    assert (reading.cost, reading.outputs) == (0.5 + 5 + 200, {"products[2]": 5})


@pytest.mark.parametrize("mode", ["purge", 6])
def test_an_enumeration_is_given_by_name_or_number(mixer, mode):
    with opened(mixer | {"parameters": {"mode": mode}, "cost": "mode"}, ["a"]) as model:
        assert model.exchange(1, [0], PATIENCE).cost == 6


@pytest.mark.parametrize(
    ("name", "sent", "held"), [("duty", 272, 255), ("pwm", -3, 0), ("mode", 5, 6)]
)
def test_a_value_that_the_type_cannot_hold_is_limited_and_reported(mixer, name, sent, held):
    with opened(mixer | {"inputs": {"a": name}, "cost": name}, ["a"]) as model:
        assert model.resolution() == [1.0]
        assert model.apply(1, [sent], PATIENCE) == [held]
        reading = model.exchange(2, [sent], PATIENCE)
    assert (reading.cost, reading.applied) == (held, [held])


def test_readback_starts_from_the_models_own_values_and_takes_no_step(mixer):
    start = [math.nan, 4.0, math.nan]
    with opened(mixer | {"readback": True}, ["a", "flows[1]", "duty"], start=start) as model:
        assert model.read_position(1, PATIENCE) == [0.5, 4, 7]
        model.apply(2, [1, 2, 3], PATIENCE)
        assert (model.read_position(3, PATIENCE), model.now()) == ([1, 2, 3], 0)


def test_settling_takes_the_same_steps_in_every_cycle(mixer):
    with opened(mixer, ["a"]) as model:  # its step is its fixedInternalStepSize
        for seq in range(50):
            model.wait(model.now() + 0.3, PATIENCE)
            model.exchange(seq, [0], PATIENCE)
        assert model.now() == pytest.approx(50 * 0.4)


@pytest.mark.parametrize(
    ("keys", "bounds", "unit", "warning"),
    [
        ({"step": 0.3}, (0, 10), "rad/s", None),
        ({}, (0, 11), "", "'flows' from 0 to 11, but the model declares only 0 to 10"),
        ({"inputs": {"a": "duty"}}, (0, 400), "", "UInt8 holds only 0 to 255"),
        ({"inputs": {"a": "mode"}}, (0, 2), "", "only 1 to 6"),
        ({}, (0, 10), "rpm", "in rad/s, with values in rpm"),
        ({"step": 0.25}, (0, 10), "", "fixedInternalStepSize.*step = 0.2"),
        ({"parameters": {"gains": [1, -1]}}, (0, 10), "", "'gains'.*outside"),
        ({"parameters": {"size": 9}}, (0, 10), "", "'size'.*outside"),
    ],
)
def test_what_the_model_is_not_made_for_gets_a_warning(mixer, keys, bounds, unit, warning):
    found = build(mixer | keys, ["a"], bounds=[bounds], units=[unit]).hazards()
    assert [bool(re.search(warning, text)) for text in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"gains": [1, 2, 3]}}, "needs 2 values, not 3"),
        ({"parameters": {"mode": "fats"}}, "Did you mean 'fast'"),
        ({"parameters": {"mode": 3}}, "cannot be 3"),
        ({"parameters": {"duty": 272}}, "cannot be 272"),
        ({"parameters": {"size": [2]}}, "cannot be"),
        ({"parameters": {"size": 10**12}}, "the limit is"),
        ({"inputs": {"a": "flows[0]"}}, "counted from 1"),
        ({"inputs": {"a": "flows[3]"}}, "counted from 1"),
        ({"inputs": {"a": "flows"}}, "counted from 1"),
        ({"inputs": {"a": "size"}}, "not a numeric input"),
    ],
)
def test_what_cannot_work_is_refused_before_the_model_runs(mixer, keys, message):
    with pytest.raises(SetupError, match=message):
        build(mixer | keys, ["a"])
