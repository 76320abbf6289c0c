"""Every window gives the pseudoinverse's answer, and the large ones without refactorising."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from reszo_online.methods.blas import one_thread
from reszo_online.methods.sliding import TallWindow, WideWindow, make_window
from reszo_online.methods.whitening import Whitening
from reszo_online.methods.window import EPSILON, Window

D = 36
SHAPES = [
    (TallWindow, D + 10, False),
    (TallWindow, 2 * D + 10, True),
    (WideWindow, D + 1, False),
    (WideWindow, D + 10, True),
]


@np.errstate(all="ignore")
def check(window, length, points):
    """Feed the points, and compare each fit with NumPy's, as far as its conditioning allows."""
    costs = np.sin(points).sum(axis=1) + (points**2).sum(axis=1)
    with one_thread:
        for t, point in enumerate(points):
            fit = window.add(point, costs[t])
            if t < length:
                assert fit is None
                continue
            rows = points[t - length + 1 : t] - point
            if window.quadratic:
                rows = np.hstack([rows, rows**2 / 2])
            exact, _, rank, values = np.linalg.lstsq(rows, costs[t - length + 1 : t] - costs[t])
            allowed = 1e-7 + (100 * EPSILON * values[0] / values[rank - 1] if rank else 0)
            assert np.linalg.norm(fit - exact) <= allowed * np.linalg.norm(exact), t


def walk(radii):
    steps = np.random.default_rng(1).standard_normal((len(radii), D)) / np.sqrt(D)
    return radii[:, None] * (steps + 1)


@pytest.mark.parametrize(("kind", "length", "quadratic"), SHAPES)
def test_a_radius_that_shrinks_by_many_orders_needs_no_factorisation(
    kind, length, quadratic, monkeypatch
):
    window = kind(length, np.zeros(D), quadratic, 0.1)
    monkeypatch.delattr(Whitening, "__init__")
    monkeypatch.delattr(Window, "_fit_by_svd")
    check(window, length, walk(np.geomspace(0.1, 1e-6 if quadratic else 1e-15, 1200)))


@pytest.mark.parametrize("trouble", ["stuck", "tied", "still", "repeat", "collapse", "leap"])
@pytest.mark.parametrize(("kind", "length", "quadratic"), SHAPES)
def test_loses_rank_and_recovers(kind, length, quadratic, trouble):
    points = walk(np.full(5 * length, 0.1))
    spell = points[length + 5 : 3 * length]
    match trouble:
        case "stuck":
            spell[:, :3] = 0.25
        case "tied":
            spell[:, 0] = spell[:, 1]
        case "still":
            spell[:] = spell[0]
        case "repeat":
            spell[3::3] = spell[0]
        case "collapse":
            spell *= 1e-9
        case "leap":
            spell *= 1e4
    window = kind(length, np.zeros(D), quadratic, 0.1)
    check(window, length, points)
    assert window._whitening is not None


@given(st.integers(1, 6), st.integers(2, 12), st.booleans(), st.integers(1, 4), st.integers(0, 99))
def test_small_windows_on_a_coarse_grid(inputs, length, quadratic, levels, seed):
    points = np.random.default_rng(seed).integers(0, levels, (length + 10, inputs)) / 4
    window = make_window(length, np.zeros(inputs), quadratic, 0.1)
    costs = np.random.default_rng(seed).standard_normal(len(points))
    for point, cost in zip(points, costs, strict=True):
        fit = window.add(point, cost)
    rows = points[-length:-1] - points[-1]
    rows = np.hstack([rows, rows**2 / 2]) if quadratic else rows
    expected = np.linalg.lstsq(rows, costs[-length:-1] - costs[-1])[0]
    np.testing.assert_allclose(fit, expected, atol=1e-9)


def test_the_papers_windows_are_updated_and_small_ones_are_solved():
    assert type(make_window(110, np.zeros(100), False, 0.1)) is TallWindow
    assert type(make_window(110, np.zeros(100), True, 0.1)) is WideWindow
    assert type(make_window(20, np.zeros(10), False, 0.1)) is Window


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def test_one_thread_puts_the_users_setting_back():
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyError), one_thread:
            with one_thread:
                pass
            assert blas_threads() <= {1}
            raise KeyError
        assert blas_threads() == before


def test_one_thread_may_be_shared_by_python_threads():
    def inside(_):
        with one_thread:
            return blas_threads()

    before = blas_threads()
    with ThreadPoolExecutor(4) as pool:
        assert set().union(*pool.map(inside, range(20))) <= {1}
    assert blas_threads() == before
