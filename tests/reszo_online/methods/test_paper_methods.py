"""The paper's methods against a transcription of its equations, and under a plant's limits."""

import copy
import pickle

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from reszo_online import DivergenceError, Seeker
from reszo_online.managed import ManagedSeeker

pytestmark = pytest.mark.filterwarnings("error")

RESZO = ["l-reszo", "q-reszo"]
ALL = [*RESZO, "szo", "rszo", "tzo"]


def cost(x):
    return float(np.sum(np.linspace(1, 2, x.size) * (x - 1) ** 2) + 0.1 * np.sin(x.sum()))


def bowl(best):
    return lambda x: float(np.sum((x - best) ** 2))


def run(seeker, f, cycles):
    setpoints = []
    for _ in range(cycles):
        setpoints.append(seeker.ask())
        seeker.tell(f(setpoints[-1]))
    return np.array(setpoints)


def sphere(rng, d):
    u = rng.standard_normal(d)
    return u / np.linalg.norm(u)


def assert_step(seeker, x, expected):
    """Each step is judged from the seeker's own iterate, so that rounding does not build up."""
    error = np.linalg.norm(x - seeker.estimate - expected)
    assert error <= 1e-7 * np.linalg.norm(expected) + 1e-14


@pytest.mark.parametrize("method", ["szo", "rszo", "tzo"])
def test_baselines_follow_their_equations(method):
    d, eta, delta, rng = 4, 1e-3, 0.3, np.random.default_rng(3)
    seeker = Seeker(np.zeros(d), method=method, seed=3, step_size=eta, radius=delta)
    previous = None
    for _ in range(50):
        x, u = seeker.estimate, sphere(rng, d)
        f = cost(x + delta * u)
        np.testing.assert_allclose(run(seeker, cost, 1)[0], x + delta * u, atol=1e-14)
        if method == "szo":
            gradient = d / delta * f * u
        elif method == "rszo":
            gradient = d / delta * (f - (f if previous is None else previous)) * u
        else:
            np.testing.assert_allclose(run(seeker, cost, 1)[0], x - delta * u, atol=1e-14)
            gradient = d / (2 * delta) * (f - cost(x - delta * u)) * u
        previous = f
        assert_step(seeker, x, eta * gradient)


@pytest.mark.parametrize("radius", [None, 0.05])
@pytest.mark.parametrize(("d", "m"), [(1, 4), (5, 2), (5, 6), (5, 15), (30, 6), (60, 70), (80, 50)])
@pytest.mark.parametrize("method", RESZO)
@threadpool_limits.wrap(1)  # NumPy's SVD crawls on a busy machine otherwise
def test_reszo_follows_algorithm_1(method, d, m, radius):
    eta, warm_eta, warm_delta, rng = 0.1 / (d + m), 0.002 / d, 0.5, np.random.default_rng(7)
    options = {"step_size": eta, "warmup_step_size": warm_eta, "warmup_radius": warm_delta}
    seeker = Seeker(np.zeros(d), method=method, seed=7, window=m, radius=radius, **options)
    iterates, points, costs = [], [], []
    for t in range(m + 80):
        x, u = seeker.estimate, sphere(rng, d)
        delta = warm_delta if t < m else radius or np.linalg.norm(x - iterates[-1])
        iterates.append(x)
        points.append(run(seeker, cost, 1)[0])
        costs.append(cost(points[-1]))
        np.testing.assert_allclose(points[-1], x + delta * u, atol=1e-14)
        if t < m:
            assert_step(seeker, x, warm_eta * d / delta * (costs[t] - costs[max(t - 1, 0)]) * u)
            continue
        rows = np.array([points[t - i] - points[t] for i in range(1, m)])
        y = np.array([costs[t - i] - costs[t] for i in range(1, m)])
        if method == "l-reszo":
            assert_step(seeker, x, eta * np.linalg.pinv(rows) @ y)
        else:
            g, h = np.split(np.linalg.pinv(np.hstack([rows, rows**2 / 2])) @ y, 2)
            assert_step(seeker, x, eta * (g - delta * h * u))


@pytest.mark.parametrize("method", RESZO)
def test_radius_zero_asks_for_the_iterate_after_the_warm_up(method):
    seeker = Seeker(np.zeros(3), method=method, seed=0, radius=0, window=5)
    assert run(seeker, cost, 5).std(axis=0).all()
    assert np.array_equal(seeker.ask(), seeker.estimate)


@pytest.mark.parametrize("d", [1, 3, 20])
@pytest.mark.parametrize("method", [*RESZO, "tzo"])
def test_defaults_converge_on_a_bowl(method, d):
    seeker = Seeker(np.zeros(d), method=method, seed=1)
    run(seeker, bowl(1), 100 * d + 400)
    np.testing.assert_allclose(seeker.estimate, 1, atol=5e-3)


@pytest.mark.parametrize("method", ALL)
def test_scale_changes_the_units_and_nothing_else(method):
    scale = np.array([1024, 1 / 64, 1])
    plain = run(Seeker(np.zeros(3), method=method, seed=2), cost, 60)
    seeker = Seeker(np.zeros(3), method=method, seed=2, scale=scale)
    assert np.array_equal(run(seeker, lambda x: cost(x / scale), 60) / scale, plain)


@pytest.mark.parametrize("method", ALL)
def test_limits_that_are_never_met_change_nothing(method):
    plain = run(Seeker(np.zeros(3), method=method, seed=2), cost, 60)
    seeker = Seeker(np.zeros(3), [(-50, 50)] * 3, method=method, seed=2, max_step=20)
    assert np.array_equal(run(seeker, cost, 60), plain)


def test_the_regression_uses_the_point_applied():
    slope, rng = np.array([3.0, -2.0]), np.random.default_rng(0)
    seeker = Seeker(np.zeros(2), method="l-reszo", seed=0, step_size=0.01, window=6)
    for _ in range(10):
        x, applied = seeker.estimate, seeker.ask() + rng.normal(0, 0.2, 2)
        seeker.tell(slope @ applied, applied=applied)
    assert_step(seeker, x, 0.01 * slope)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("method", RESZO)
def test_leaves_a_corner_when_the_optimum_moves_inside(method, d):
    seeker = Seeker(np.zeros(d), [(-1, 1)] * d, method=method, seed=0, window=d + 3)
    run(seeker, bowl(2), 1500)
    np.testing.assert_allclose(seeker.estimate, 1, atol=1e-3)
    run(seeker, bowl(0.5), 1000)
    np.testing.assert_allclose(seeker.estimate, 0.5, atol=0.01)


@pytest.mark.parametrize("method", [*RESZO, "tzo"])
def test_follows_a_moved_optimum_on_a_grid_coarser_than_the_radius(method):
    seeker = Seeker(np.zeros(2), method=method, seed=0, resolution=0.25)
    for best in (1, -1):
        run(seeker, bowl(best), 500)
        np.testing.assert_allclose(seeker.estimate, best, atol=0.125)


@pytest.mark.parametrize("method", [*RESZO, "tzo"])
def test_the_iterate_waits_for_a_plant_that_max_step_holds_back(method):
    seeker = Seeker(np.zeros(2), method=method, seed=0, max_step=0.01, step_size=0.02)
    for _ in range(1000):
        x = run(seeker, bowl(1), 1)[0]
        assert abs(seeker.estimate - x).max() <= 0.025
    np.testing.assert_allclose(seeker.estimate, 1, atol=1e-3)


def test_tzo_begins_a_new_pair_after_a_skip():
    seeker = Seeker(np.zeros(2), method="tzo", seed=0)
    run(seeker, cost, 1)
    seeker.ask()
    seeker.skip()
    first, second = run(seeker, cost, 2)
    assert np.array_equal(first, -second)


@pytest.mark.parametrize("d", [2, 60])
@pytest.mark.parametrize("method", ALL)
def test_overflow_ends_in_a_divergence_error(method, d, capfd):
    for swing in (1e30, 1e160, 1e299, 1.7e308):
        seeker = Seeker(np.zeros(d), method=method, seed=0)
        run(seeker, cost, d + 14)
        with pytest.raises(DivergenceError):
            for t in range(10):
                run(seeker, lambda x, y=swing * (-1) ** t: y, 1)
        assert np.isfinite(seeker.estimate).all()
    assert capfd.readouterr() == ("", "")  # LAPACK prints its complaints


@pytest.mark.parametrize("d", [3, 150])
@pytest.mark.parametrize("method", ALL)
def test_copies_continue_bit_for_bit_with_any_number_of_threads(method, d):
    seeker = ManagedSeeker(np.zeros(d), method=method, seed=4)
    for cycles in (1, d + 20):
        run(seeker, cost, cycles)
        copies = [
            ManagedSeeker.load(seeker.dump()),
            pickle.loads(pickle.dumps(seeker, protocol=5)),
            copy.deepcopy(seeker),
        ]
        with threadpool_limits(2):
            expected = run(seeker, cost, 15)
        with threadpool_limits(1):
            for other in copies:
                assert np.array_equal(run(other, cost, 15), expected)


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("szo", "radius", 0),
        ("tzo", "step_size", -1),
        ("rszo", "scale", [1, 0]),
        ("l-reszo", "radius", -0.1),
        ("l-reszo", "window", 1),
        ("l-reszo", "window", 2.5),
        ("l-reszo", "window", 10**12),
        ("q-reszo", "step_size", "fast"),
        ("q-reszo", "warmup_radius", 0),
        ("q-reszo", "warmup_step_size", np.nan),
    ],
)
def test_a_bad_option_is_named(method, option, value):
    with pytest.raises(ValueError, match=f"^{option}: "):
        Seeker([0, 0], method=method, **{option: value})
