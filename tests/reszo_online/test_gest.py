import copy
import importlib.util
import pickle

import numpy as np
import pytest

from tests.support import require

SQUARE = {"a": [-1, 1], "b": [0, 10]}


@pytest.fixture
def build():
    require(importlib.util.find_spec("gest_api"), "the extra 'gest'")
    from gest_api.vocs import VOCS

    from reszo_online.interop.gest import ReszoGenerator

    def build(vocs=(), **options):
        vocs = {"variables": SQUARE, "objectives": {"f": "MINIMIZE"}, **dict(vocs)}
        return ReszoGenerator(VOCS(**vocs), seed=1, **options)

    return build


def drive(generator, cycles, sign=1):
    """As Xopt does: one point a step, and keys of its own in each result."""
    points = []
    for _ in range(cycles):
        (point,) = generator.suggest(1)
        cost = (point["a"] - 0.5) ** 2 + (point["b"] / 5 - 1.4) ** 2
        extra = {"heat": point["a"], "xopt_runtime": 0.1, "xopt_error": False, "note": "text"}
        generator.ingest([{**point, "f": sign * cost, **extra}])
        points.append(point)
    return points


@pytest.mark.parametrize(("goal", "sign"), [("MINIMIZE", 1), ("MAXIMIZE", -1)])
def test_it_finds_the_optimum(build, goal, sign):
    generator = build({"objectives": {"f": goal}, "constants": {"mode": "fast"}})
    points = drive(generator, 200, sign)
    generator.finalize()
    assert generator.estimate == pytest.approx({"a": 0.5, "b": 7}, rel=0.02)
    assert list(points[0]) == generator.vocs.variable_names + generator.vocs.constant_names
    assert points[0]["mode"] == "fast"


@pytest.mark.parametrize(
    ("limit", "a"),
    [(["LESS_THAN", 0.2], 0.2), (["GREATER_THAN", 0.7], 0.7), (["BOUNDS", -0.5, 0.1], 0.1)],
)
def test_constraints_limit_outputs(build, limit, a):
    generator = build({"constraints": {"heat": limit}})
    drive(generator, 500)
    assert generator.estimate["a"] == pytest.approx(a, abs=0.05)


def test_copies_go_on_alike(build):
    generator = build()
    drive(generator, 20)
    copies = [copy.deepcopy(generator), pickle.loads(pickle.dumps(generator))]
    assert drive(generator, 20) == drive(copies[0], 20) == drive(copies[1], 20)


def test_where_it_starts(build):
    default = {"type": "ContinuousVariable", "domain": [-1, 1], "default_value": 0.25}
    assert build({"variables": {**SQUARE, "a": default}}).estimate == {"a": 0.25, "b": 5}
    generator = build(x0={"b": 2})
    generator.ingest([{"a": 0.1, "b": 1, "f": 0}, {"a": -0.5, "b": 9, "f": 1}])
    assert generator.estimate == {"a": -0.5, "b": 2}


def test_max_step_counts_from_a_point_that_someone_else_evaluated(build):
    generator = build(max_step=0.1)
    drive(generator, 10)
    estimate = generator.estimate
    generator.ingest([{"a": -1, "b": 0, "f": -1e9}])
    assert generator.estimate == estimate
    assert generator.suggest() == [pytest.approx({"a": -0.9, "b": 0.1})]


@pytest.mark.parametrize("failure", [{"xopt_error": True}, {"f": float("nan")}, {"f": None}])
def test_a_failed_evaluation_is_skipped(build, failure):
    generator = build()
    for _ in range(40):
        generator.ingest([generator.suggest()[0] | failure])
        drive(generator, 5)
    assert generator.estimate == pytest.approx({"a": 0.5, "b": 7}, rel=0.02)


def test_one_point_at_a_time(build):
    generator = build()
    assert generator.suggest(None) == generator.suggest(1)
    with pytest.raises(ValueError, match="max_workers=1"):
        generator.suggest(2)
    with pytest.raises(ValueError, match="lacks 'f'"):
        generator.ingest(generator.suggest())


@pytest.mark.parametrize(
    ("vocs", "options", "message"),
    [
        ({"objectives": {}}, {}, "one objective"),
        ({"objectives": {"f": "EXPLORE"}}, {}, "one objective"),
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}, {}, "one objective"),
        ({"variables": {"a": {1, 2}}}, {}, "continuous"),
        ({}, {"x0": {"c": 1}}, "no variable"),
        ({}, {"max_stpe": 1}, "max_step"),
    ],
)
def test_what_it_cannot_do_is_refused(build, vocs, options, message):
    with pytest.raises(ValueError, match=message):
        build(vocs, **options)


def variable(domain, dtype):
    return {"type": "ContinuousVariable", "domain": domain, "dtype": dtype}


def test_a_constraint_that_is_added_tightened_or_removed_takes_effect(build):
    generator = build()
    drive(generator, 40)
    for limit in (0.3, -0.1):
        generator.vocs.constraints["heat"] = ["LESS_THAN", limit]
        drive(generator, 100)
        assert generator.estimate["a"] == pytest.approx(limit, abs=0.03)
    del generator.vocs.constraints["heat"]
    drive(generator, 60)
    assert generator.estimate["a"] == pytest.approx(0.5, abs=0.03)


def test_a_constraint_that_is_tightened_after_convergence_takes_effect(build):
    generator = build({"constraints": {"heat": ["LESS_THAN", 0.8]}})
    drive(generator, 60)
    generator.vocs.constraints["heat"] = ["LESS_THAN", 0.1]
    drive(generator, 100)
    assert generator.estimate["a"] == pytest.approx(0.1, abs=0.03)


def test_a_new_domain_holds_at_once_even_for_a_point_that_was_waiting(build):
    generator = build()
    drive(generator, 60)
    generator.suggest()
    generator.vocs.variables = {"b": [0, 6], "a": [-1, 1]}
    assert max(point["b"] for point in drive(generator, 20)) <= 6
    assert generator.estimate == pytest.approx({"a": 0.5, "b": 6}, rel=0.05)


def test_max_step_outranks_a_new_domain_with_a_warning(build):
    generator = build(max_step=0.1)
    (last,) = drive(generator, 1)
    generator.vocs.variables["b"] = [0, 1]
    with pytest.warns(UserWarning, match="outside the domain"):
        assert generator.suggest()[0]["b"] == pytest.approx(last["b"] - 0.1)


def test_a_new_goal_is_sought_from_where_the_plant_is(build):
    generator = build(max_step=0.5)
    points = drive(generator, 10)
    generator.vocs.objectives["f"] = "MAXIMIZE"
    points += drive(generator, 120, sign=-1)
    assert abs(np.diff([point["b"] for point in points])).max() <= 0.5
    assert generator.estimate == pytest.approx({"a": 0.5, "b": 7}, rel=0.05)


def test_other_variables_are_refused_once_it_has_started(build):
    generator = build()
    generator.vocs.variables["c"] = [0, 1]
    assert "c" in drive(generator, 5)[-1]
    generator.vocs.variables["d"] = [0, 1]
    with pytest.raises(ValueError, match="make a new ReszoGenerator"):
        generator.suggest()
    del generator.vocs.variables["d"]
    assert "d" not in generator.suggest()[0]


@pytest.mark.parametrize("dtype", [int, "int32", np.uint8])
def test_an_integer_variable_gets_integers(build, dtype):
    generator = build({"variables": {**SQUARE, "b": variable([0.5, 10.5], dtype)}})
    assert all(type(p["b"]) is int and 1 <= p["b"] <= 10 for p in drive(generator, 100))
    assert generator.estimate["b"] == 7


def test_an_array_variable_is_an_input_for_each_element(build):
    generator = build({"variables": {"m": variable([0, 5], (float, (2, 2)))}})
    best = np.array([[1, 2], [3, 4]])
    for _ in range(100):
        (point,) = generator.suggest()
        generator.ingest([point | {"f": ((point["m"] - best) ** 2).sum()}])
    assert generator.estimate["m"] == pytest.approx(best, abs=0.05)


def test_a_dtype_that_cannot_be_served(build):
    with pytest.warns(UserWarning, match="taken as a float"):
        assert build({"variables": {"a": variable([0, 1], "real")}}).estimate == {"a": 0.5}
    with pytest.raises(ValueError, match="no uint8 in its domain"):
        build({"variables": {"a": variable([300, 400], "uint8")}})
    with pytest.raises(ValueError, match="'f' must be one number"):
        build({"objectives": {"f": {"type": "MinimizeObjective", "dtype": (float, (3,))}}})


class Frame(list):
    """As much of a pandas DataFrame as the generator uses."""

    def to_dict(self, orient):
        return {"records": self}[orient]


def test_stored_data_gives_the_start_unless_x0_does(build):
    generator = build(x0={"b": 2}, max_step=0.1)
    generator.add_data(None)
    generator.add_data(Frame([{"a": -0.5, "b": 9, "f": 1}, {"a": None, "b": 1, "f": 0}]))
    assert generator.generate(1) == [pytest.approx({"a": -0.5, "b": 2}, abs=0.1001)]
    assert generator.generate(0) == []


def test_max_step_counts_from_an_evaluation_before_the_first_suggestion(build):
    generator = build(x0={"b": 2}, max_step=0.1)
    generator.ingest([{"a": -0.5, "b": 9, "f": 1}])
    assert generator.suggest()[0]["b"] == pytest.approx(8.9)


def test_shots_at_one_point_are_averaged_and_a_blank_error_flag_is_no_error(build):
    generator, plain = build(), build()
    for _ in range(20):
        (point,) = generator.suggest()
        assert [point] == plain.suggest()
        cost = round(4096 * (point["a"] - 0.5) ** 2) / 4096
        generator.ingest([point | {"f": cost + e, "xopt_error": np.nan} for e in (1, np.nan, -1)])
        plain.ingest([point | {"f": cost}])


def test_targets_may_stand_in_for_the_objective(build):
    generator = build({"objectives": {}}, targets={"heat": 0.4, "b": 3.0})
    drive(generator, 30)
    assert generator.estimate == pytest.approx({"a": 0.4, "b": 3}, abs=0.01)


@pytest.mark.filterwarnings("ignore")  # Xopt's own imports warn
@pytest.mark.parametrize("driver", ["Xopt", "AsynchronousXopt"])
def test_the_real_xopt_starts_from_its_data_and_follows_its_vocs(build, driver):
    xopt = pytest.importorskip("xopt", reason="needs the extra 'bayesian', which brings PyTorch")
    import pandas

    def evaluate(point):
        return {"f": (point["a"] - 0.5) ** 2 + (point["b"] / 5 - 1.4) ** 2}

    run = getattr(xopt, driver)(
        generator=build(),
        evaluator=xopt.Evaluator(function=evaluate),
        data=pandas.DataFrame([{"a": -0.3, "b": 4.0, "f": 1.0}]),
    )
    run.step()
    assert run.data[["a", "b"]].iloc[-1].tolist() == [-0.3, 4]
    run.vocs.variables["b"] = [0, 6]
    for _ in range(50):
        run.step()
    assert run.generator.estimate == pytest.approx({"a": 0.5, "b": 6}, abs=0.05)
