"""Each numerical part of the unified method, against an answer that is found in another way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified import kalman, quadratic, response, step, warp
from reszo_online.methods.unified.candidates import dead_times
from reszo_online.methods.unified.changes import Detector
from reszo_online.methods.unified.filters import Filters
from reszo_online.methods.unified.layout import Layout
from reszo_online.methods.unified.meter import Meter
from reszo_online.methods.unified.objective import Limits
from reszo_online.methods.unified.record import Record
from reszo_online.methods.unified.settings import SETTINGS
from reszo_online.methods.unified.sleep import Sleep

seeds = st.integers(0, 10_000)
quick = settings(derandomize=True, max_examples=25, deadline=None)


def hypothesis(size, **columns):
    """A plant that answers at once, with no drift and no misfit."""
    p = np.zeros((1, hy.DEAD.start + size))
    p[0, : hy.COLOUR], p[0, hy.LAG], p[0, hy.COLOUR : hy.SIGNAL] = hy.PLAIN, -20, -40
    p[0, [hy.MEMORY, hy.SIGNAL, hy.DISTANCE]] = 1, 4, -1
    for name, value in columns.items():
        p[0, getattr(hy, name.upper())] = value
    return p


def recorded(points, values=None):
    record = Record(0 * points[0], 1, 1024)
    for i, point in enumerate(points):
        record.add(point, 0 * point, None if values is None else [values[i]])
    return record


def lagged(values, lag):
    pole = np.exp(-1 / lag)
    return lfilter([1 - pole], [1, -pole], values, axis=0)


@pytest.mark.parametrize("block", [1, 7, 60])
def test_the_filter_gives_the_batch_solution_about_a_centre_that_moves(block, monkeypatch):
    """Generalised least squares on all readings at once, with a lag, a drift and coloured noise."""
    monkeypatch.setattr("reszo_online.methods.unified.variances.fit_size", lambda *_: 1.0)
    s = replace(SETTINGS, gain_drift=0, outlier=1e9, whiteness=False, drift=False, blur=False)
    s, count, rng = replace(s, transients=False, velocity=False), 60, np.random.default_rng(0)
    layout, t = Layout(2, True, s), np.arange(1, count + 1)
    x = 0.1 * rng.standard_normal((count, 2))
    rows = lagged(np.c_[x, x[:, 0] ** 2 / 2, x.prod(1), x[:, 1] ** 2 / 2], 3)
    y = rows @ [2, -1, 30, 5, 20] + 0.02 * t + 0.1 * rng.standard_normal(count)
    record = recorded(x, y)
    filters = Filters(hypothesis(2, lag=np.log(3), colour=-1, trend=-3), layout, record, 0, s)
    prior, filters.readings[:] = filters.P[0].copy(), 1  # so that its noise stays at 1
    filters.advance(record, 1, np.zeros(2))
    for last in [*range(1 + block, count, block), count]:
        filters.advance(record, last, centre := 0.1 * rng.standard_normal(2))

    keep, steps = np.exp(-1 / np.e), np.tril(np.ones((count, count)))
    colour, ramps = np.exp(-1) * steps * keep ** abs(t[:, None] - t), steps * (t[:, None] - t)
    noise = np.eye(count) + colour @ colour.T + np.exp(-6) * ramps @ ramps.T
    design = np.c_[np.ones(count), t, keep**t, rows]
    covariance = np.linalg.inv(np.linalg.inv(prior) + design.T @ np.linalg.solve(noise, design))
    mean = covariance @ design.T @ np.linalg.solve(noise, y)
    taylor = np.eye(5)
    taylor[:2, 2:] = [[*centre, 0], [0, *centre]]
    assert filters.x[0, 3:, 0] == pytest.approx(taylor @ mean[3:], rel=1e-4)
    assert filters.P[0, 3:, 3:] == pytest.approx(taylor @ covariance[3:, 3:] @ taylor.T, rel=1e-4)


@quick
@given(
    seeds, st.integers(0, 9), st.floats(0.5, 20), st.sampled_from([0.0, 1.0]), st.integers(1, 24)
)
def test_the_regressors_are_those_of_a_simulated_response(seed, dead, lag, side, block):
    x, layout = np.random.default_rng(seed).standard_normal((48, 1)), Layout(1, True, SETTINGS)
    p, record = hypothesis(1, lag=np.log(lag), dead=dead, side=side), recorded(x)
    memory, centre = response.at_rest(layout, np.zeros(1), 1), np.array([0.3])
    rows = np.vstack(
        [
            response.regressors(layout, p, memory, record, i, min(i + block, 48), centre)[0][0]
            for i in range(0, 48, block)
        ]
    )
    late = np.r_[np.zeros((dead, 1)), x][:48]
    squares = (
        lagged((late - 0.3) ** 2 - 0.09, lag) + 0.09 if side else (lagged(late, lag) - 0.3) ** 2
    )
    assert rows[:, layout.g] == pytest.approx(lagged(late, lag) - 0.3)
    assert rows[:, layout.H] == pytest.approx(squares / 2)
    assert rows[:, layout.T][:, :2] == pytest.approx(np.c_[late - lagged(late, lag), x - late])


@quick
@given(seeds)
def test_every_response_has_a_gain_of_one_and_transients_that_die_away(seed):
    layout, record = Layout(2, True, SETTINGS), recorded(np.ones((200, 2)))
    p = hy.draw(np.random.default_rng(seed), 6, 2, 5, replace(SETTINGS, play=False))
    memory = response.at_rest(layout, np.zeros(2), 6)
    rows = response.regressors(layout, p, memory, record, 0, 200, np.zeros(2))[0][:, -1]
    assert rows[:, layout.g] == pytest.approx(1)
    assert rows[:, layout.H] == pytest.approx(np.tile(layout.half, (6, 1)))
    assert rows[:, layout.T] == pytest.approx(0, abs=1e-6)


@quick
@given(seeds, st.integers(1, 6), st.integers(0, 12))
def test_the_programme_meets_its_optimality_conditions(seed, size, count):
    rng = np.random.default_rng(seed)
    axes, curvatures = np.linalg.qr(rng.standard_normal((size, size)))[0], rng.uniform(1, 50, size)
    gradient, normals = 10 * rng.standard_normal(size), rng.standard_normal((count, size))
    room = rng.uniform(0.01, 0.3, count)
    move, weights = quadratic.solve(
        gradient, curvatures, axes, normals, room, np.full(count, 1e-10)
    )
    slack = room - normals @ move
    assert gradient + axes * curvatures @ axes.T @ move + weights @ normals == pytest.approx(0)
    assert (slack > -1e-6).all()
    assert (weights >= 0).all()
    assert weights * slack == pytest.approx(0, abs=1e-4)


@quick
@given(seeds)
def test_the_step_is_the_least_of_the_damped_model_within_the_bounds_and_a_limit(seed):
    rng = np.random.default_rng(seed)
    vectors, bends = np.linalg.qr(rng.standard_normal((3, 3)))[0], rng.uniform(1, 20, 3)
    gradient, normal = rng.standard_normal(3), rng.standard_normal((1, 3))
    axes, (low, high) = step.Axes(vectors, bends, bends, 0, 0), rng.uniform(0, 0.1, (2, 3))
    limits = Limits(np.array([-0.04]), normal, np.zeros(1))
    move, (weight,) = step.newton(gradient, axes, 2.0, (-low, high), limits, 10.0)
    slope = gradient + vectors * (bends + 2) @ vectors.T @ move + weight * normal[0]
    assert np.clip(move - slope, -low, high) == pytest.approx(move, abs=1e-6)
    assert normal[0] @ move <= 0.04 * step.APPROACH + 1e-3
    assert weight * (normal[0] @ move - 0.04 * step.APPROACH) == pytest.approx(0, abs=1e-3)


def test_an_outlier_does_not_make_the_readings_after_it_look_odd():
    S = (100 + np.eye(8))[None]  # they share a level that is not known
    errors = np.r_[0.3, -0.2, 0.1, 500, 0.4, -0.5, 0.2, 0.0][None, :, None]
    z = (W := kalman.whitener(S)) @ errors
    raw = kalman.tame(z, W, np.full((1, 1), 3.5), np.ones((8, 1), bool))
    assert np.flatnonzero(abs(raw) > 1).tolist() == [3]
    assert abs(z).max() < 1


@pytest.mark.parametrize("strength", [8.0, -8.0])
def test_a_warp_rises_and_its_slopes_are_its_derivative(strength):
    y = np.linspace(10, 30, 9)[:, None]
    warps = warp.fit(np.array([strength]), y)
    (levels, logs), nearby = warp.apply(warps, y), warp.apply(warps, y + 1e-9)[0]
    assert np.exp(logs[0]) == pytest.approx((nearby - levels).ravel() / 1e-9, rel=0.01)
    assert logs[0, 0] - logs[0, -1] == pytest.approx(strength, abs=0.1)
    assert warp.slopes(warps, levels[:, 4, 0]) == pytest.approx(np.exp(-logs[0, 4]))


def test_each_inputs_dead_time_is_read_from_the_record():
    rng, delays = np.random.default_rng(0), [0, 7, 3, 12]
    x = rng.standard_normal((100, 4)).repeat(2, 0)
    y = sum(np.r_[np.zeros(late), x[:, i]][:200] for i, late in enumerate(delays))
    assert dead_times(recorded(x, y + 0.3 * rng.standard_normal(200)), 0)[0].tolist() == delays


def test_a_held_meter_is_told_from_a_coarse_sensor():
    rng = np.random.default_rng(0)
    held, coarse, points = Meter(1), Meter(1), rng.random((80, 1))
    new = [held.renewed(x, [y]) for x, y in zip(points, rng.random(20).repeat(4), strict=True)]
    assert (held.hold, held.quantum, new) == (4, None, [True, False, False, False] * 20)
    new = [coarse.renewed(x, [round(x[0] * 3) / 4]) for x in points]
    assert all(new[20:])
    assert coarse.quantum == pytest.approx([0.25], rel=0.01)


def test_the_detector_passes_over_noise_and_a_spike_and_dates_a_jump():
    detector, surprises = Detector(SETTINGS.alarm), np.random.default_rng(0).chisquare(1, 20_000)
    surprises[500] = 1e9
    assert detector.watch(list(range(20_000)), surprises.tolist()) is None
    assert detector.watch([1, 2, 3, 4], [5.0, 900.0, 900.0, 900.0]) == 2


@pytest.mark.parametrize("seed", range(5))
def test_a_sleeper_ignores_noise_and_wakes_at_a_shift_as_large(seed):
    rng, sleep = np.random.default_rng(seed), Sleep(np.ones(1), 0)
    assert not any(sleep.disturbed(value) for value in rng.standard_normal((3000, 1)))
    assert any(sleep.disturbed(1 + value) for value in rng.standard_normal((100, 1)))
