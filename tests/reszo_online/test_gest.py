import copy
import importlib.util
import pickle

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
