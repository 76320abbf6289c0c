"""Formulas: their arithmetic, their limits, and the cost and outputs that they give."""

import math
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters import ReadingError
from adapters.expression import MAX_DEPTH, MAX_LENGTH, Expression, FormulaError
from reszo_online.config import ConfigError
from tests.adapters.links.served import built

VALUES = {"a": 3.0, "b": -2.0, "beam size": 4.0, "over": math.inf}


def value(text):
    return Expression(text, VALUES)(VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + a * b - 8 / 4 / 2", -6),
        ("-a^2 + 2**3**2 + 2^-1", 503.5),
        ("(a + b) * .5e1 % 3", 2),
        ("sqrt(`beam size`) + ABS(b) + hypot(a, 4)", 9),
        ("min(a, b, 0) + max(a, 5) + clip(a, 0, 1)", 4),
        ("log(e) + log10(100) + cos(pi) + sign(b)", 1),
        ("over - 1", math.inf),
        ("+".join("a" * 1500), 4500),
    ],
    ids=lambda given: str(given)[:20],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a / (b + 2)", "divides by zero"),
        ("b ^ 0.5", "has no value"),
        ("min(over - over, 1)", "has no value"),
        ("9 ^ 9 ^ 9", "overflows"),
        ("ovre", "Did you mean 'over'"),
        ("beam size", "backticks"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("clip(a)", "takes 3 arguments"),
        ("2 a", "needs an operator"),
        ("(a", "closing bracket"),
        ("a.real", "needs an operator"),
        ("__import__('os')", "no function"),
        ("(" * MAX_DEPTH + "a" + ")" * MAX_DEPTH, f"limit of {MAX_DEPTH}"),
        ("1" + " " * MAX_LENGTH, f"limit of {MAX_LENGTH}"),
    ],
    ids=lambda given: given[:20],
)
def test_what_has_no_value(text, message):
    with pytest.raises(FormulaError, match=message):
        value(text)


@given(st.lists(st.sampled_from([*"ab0.9e+-*/^%(),`", "over", "exp(", "round(", "max("])))
def test_any_text_gives_a_number_or_a_formula_error(tokens):
    try:
        assert not math.isnan(value("".join(tokens)))
    except FormulaError as error:
        assert str(error)


def config(objective, **formulas):
    return {
        "adapter": {"type": "python", "function": "plant.py:measure"},
        "objective": {"expression": objective},
        "inputs": [{"name": "volts", "start": 1}],
        "outputs": [
            *({"name": name, "expression": text} for name, text in formulas.items()),
            {"name": "amps"},
        ],
    }


def test_formulas_build_on_each_other_on_any_adapter(tmp_path):
    (tmp_path / "plant.py").write_text(
        "def measure(x):\n    return {'outputs': {'amps': x[0] - 1}, 'applied': [min(x[0], 4)]}"
    )
    tables = config("1 / watts", heat="watts + 20", watts="volts * amps")
    with closing(built(tables, tmp_path)) as adapter:
        adapter.open()
        reading = adapter.exchange(1, [6], 5)
        assert (reading.cost, reading.outputs) == (0.05, {"amps": 5, "watts": 20, "heat": 40})
        with pytest.raises(ReadingError, match="divides by zero") as caught:
            adapter.exchange(2, [1], 5)
    error = caught.value  # the trips still see the outputs
    assert (error.cost, error.outputs["heat"], list(error.applied)) == (None, 20, [1])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (config("volts * amp"), r"\[objective\] expression: 'amp' is no .* Did you mean 'amps'"),
        (config("p", p="q", q="p + 1"), "go in a circle"),
    ],
)
def test_a_bad_formula_is_refused_with_the_config(tables, message):
    with pytest.raises(ConfigError, match=message):
        built(tables, Path())
