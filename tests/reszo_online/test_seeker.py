"""What every method promises behind `Seeker`."""

import copy
import inspect
import pickle
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reszo_online import DivergenceError, Seeker
from reszo_online.managed import ManagedSeeker
from reszo_online.methods import METHODS

every_method = pytest.mark.parametrize("method", METHODS)


def bowl(x):
    return float((x - 0.3) @ (x - 0.3))


def drive(seeker, cycles, cost=bowl):
    setpoints = []
    for _ in range(cycles):
        setpoints.append(seeker.ask().tolist())
        seeker.tell(cost(seeker.ask()))
    return setpoints


@st.composite
def limited_input(draw):
    """The start, the bounds and `max_step`, at sizes where sums round."""
    size = 10 ** draw(st.floats(-6, 6))
    low = size * draw(st.floats(-1000, 1000))
    high = low + size * draw(st.floats(0, 3))
    start = min(high, low + (high - low) * draw(st.floats(0, 1)))
    return start, (low, high), size * draw(st.floats(1e-3, 1))


@every_method
@settings(max_examples=25)
@given(
    st.lists(limited_input(), min_size=1, max_size=4),
    st.lists(st.floats(-1e6, 1e6) | st.sampled_from([np.nan, np.inf]), min_size=1, max_size=30),
)
def test_no_setpoint_breaks_a_limit_whether_or_not_a_skipped_one_arrived(method, inputs, costs):
    start, bounds, max_step = zip(*inputs, strict=True)
    low, high = np.transpose(bounds)
    seeker = Seeker(start, bounds, method=method, max_step=max_step, seed=0)
    places = [start]
    for cost in (costs * 50)[:50]:
        x = seeker.ask()
        assert ((low <= x) & (x <= high)).all()
        assert (abs(x - places) <= max_step).all()
        assert ((low <= seeker.estimate) & (seeker.estimate <= high)).all()
        seeker.tell(cost)
        places = [x] if np.isfinite(cost) else [*places, x]


@every_method
def test_setpoints_are_short_decimals_on_the_grid(method):
    limits = {"resolution": [0.1, 0.025], "max_step": [0.15, 0.06]}
    seeker = Seeker([0.7, 0.0], [(-0.93, 0.97)] * 2, method=method, seed=0, **limits)
    setpoints = drive(seeker, 100)
    for first, second in setpoints:
        assert Decimal(repr(first)) % Decimal("0.1") == 0
        assert Decimal(repr(second)) % Decimal("0.025") == 0
    assert len(set(map(tuple, setpoints))) > 3


@every_method
def test_ask_repeats_itself_and_gives_copies(method):
    seeker = Seeker([1.0, 2.0], method=method, seed=0)
    first, estimate = seeker.ask().tolist(), seeker.estimate.tolist()
    seeker.ask()[:] = seeker.estimate[:] = 99
    assert (seeker.ask().tolist(), seeker.estimate.tolist()) == (first, estimate)


@every_method
@pytest.mark.parametrize("cost", [np.nan, np.inf, -np.inf])
def test_a_cost_that_is_not_finite_is_a_skip(method, cost):
    told, skipped = (Seeker([1.0, 2.0], [(0, 3)] * 2, method=method, seed=0) for _ in range(2))
    for seeker in told, skipped:
        drive(seeker, 20)
        seeker.ask()
    told.tell(cost)
    skipped.skip()
    assert drive(told, 30) == drive(skipped, 30)


@every_method
def test_maximising_mirrors_minimising(method):
    down, up = (Seeker([1.0, 2.0], method=method, maximize=m, seed=0) for m in (False, True))
    assert drive(down, 50) == drive(up, 50, lambda x: -bowl(x))


@pytest.mark.parametrize(
    ("method", "size"), [*((method, 3) for method in METHODS), ("auto", 25), ("auto", 52)]
)
@pytest.mark.parametrize(
    "duplicate",
    [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s)), lambda s: s.load(s.dump())],
    ids=["deepcopy", "pickle", "snapshot"],
)
def test_a_copy_goes_on_bit_for_bit(method, size, duplicate):
    def cost(x):
        return bowl(x) + 0.01 * np.sin(1e6 * x.sum())

    original, copied = (
        ManagedSeeker(np.ones(size), [(-2, 2)] * size, method=method, seed=1) for _ in range(2)
    )
    for cycles in (1, 2, 4, 9, 30, 61, 40):
        copied.ask()
        copied = duplicate(copied)
        assert drive(copied, cycles, cost) == drive(original, cycles, cost)


@given(st.data())
def test_a_damaged_snapshot_is_refused(data):
    seeker = ManagedSeeker([1.0, 2.0], seed=0)
    drive(seeker, 10)
    whole = seeker.dump()
    with pytest.raises(ValueError, match=r"."):
        ManagedSeeker.load(whole[: data.draw(st.integers(0, len(whole) - 1))])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": []}, "x0: must be a flat sequence"),
        ({"x0": [np.nan, 0]}, "x0: must be a flat sequence"),
        ({"bounds": [(0, 1)]}, "bounds: has 1 pairs; give 2"),
        ({"bounds": [(1, 0), (0, 1)]}, "put the lower number first"),
        ({"bounds": [(2, 3), (0, 1)]}, "input 0 starts at 0.5"),
        ({"bounds": (0, 1)}, "must hold .low, high. pairs"),
        ({"max_step": 0}, "max_step: must be a finite number above zero"),
        ({"max_step": [1, 2, 3]}, "max_step: has 3 values"),
        ({"max_step": 0.1, "resolution": 0.2}, "input 0 could never move"),
        ({"bounds": [(0.4, 0.6)] * 2, "resolution": 1}, "no multiple of it within its bounds"),
        ({"method": "atuo"}, "Did you mean 'auto'"),
        ({"maximise": True}, "Did you mean 'maximize'"),
        ({"step_size": 0.1}, "choose a method that has it: l-reszo"),
        ({"seed": -1}, "seed: must be a whole number"),
        ({"min_dither": 0.2, "max_dither": 0.1}, "min_dither: input 0 has it above max_dither"),
        ({"method": "tzo", "constraints": {"heat": (None, 1)}}, "use the method 'auto'"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Seeker(**{"x0": [0.5, 0.5]} | arguments)


def test_a_mistake_in_tell_loses_nothing():
    seeker = Seeker([0.5], constraints={"heat": (None, 1)}, seed=0)
    with pytest.raises(RuntimeError, match=r"call ask\(\) first"):
        seeker.tell(1.0)
    x = seeker.ask()
    with pytest.raises(ValueError, match="'heat' is constrained"):
        seeker.tell(1.0)
    with pytest.raises(ValueError, match="applied must hold 1 values"):
        seeker.tell(1.0, applied=[1, 2], outputs={"heat": 0})
    with pytest.raises(TypeError, match=r"one number, not None; with none, call skip\(\)"):
        seeker.tell(None)
    assert seeker.ask() == x


def test_a_cost_may_be_an_array_of_one():
    plain, arrays = Seeker([1.0], seed=0), Seeker([1.0], seed=0)
    assert drive(arrays, 10, lambda x: x * x) == drive(plain, 10, lambda x: x[0] * x[0])


def test_the_wrong_goal_with_no_bounds_ends_in_an_error():
    with pytest.raises(DivergenceError, match="check the goal"):
        drive(Seeker([1.0], maximize=True, seed=0), 2000)


@pytest.mark.parametrize("function", [Seeker, Seeker.tell])
def test_every_argument_is_documented(function):
    for name in inspect.signature(function).parameters.keys() - {"self"}:
        assert f"{name}:" in function.__doc__
