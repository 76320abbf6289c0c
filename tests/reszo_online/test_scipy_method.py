import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from reszo_online import minimize

pytestmark = pytest.mark.filterwarnings("error")
TARGET = np.array([0.5, -0.25])


class Bowl:
    """Remembers every call."""

    def __init__(self):
        self.points = []

    def __call__(self, x, target=TARGET, offset=3.0):
        self.points.append(x.copy())
        return offset + (x - target) @ ((x - target) * [1, 4])


def run(fun, x0=(0.0, 0.0), options=(), **keywords):
    options = {"seed": 1, **dict(options)}
    return optimize.minimize(fun, x0, method=minimize, options=options, **keywords)


def test_it_converges_and_tells_the_truth():
    bowl = Bowl()
    result = run(bowl)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx(TARGET, abs=1e-3)
    assert result.nfev == len(bowl.points) == result.nit + 1
    assert result.fun == bowl(result.x)


def test_a_wider_tol_stops_sooner():
    assert run(Bowl(), tol=0.1).nfev < run(Bowl(), tol=1e-9).nfev


@pytest.mark.parametrize(
    "bounds",
    [[(-1, 0.25), (None, None)], Bounds([-1, -np.inf], [0.25, np.inf]), Bounds(-1, 0.25)],
)
def test_no_call_leaves_the_bounds(bounds):
    bowl = Bowl()
    result = run(bowl, bounds=bounds, options={"maxfev": 500})
    assert max(x[0] for x in bowl.points) <= 0.25
    assert result.x == pytest.approx([0.25, -0.25], abs=0.01)


def test_equal_bounds_fix_an_input():
    result = run(Bowl(), bounds=[(0, 0), (-1, 1)], options={"maxfev": 500})
    assert result.x == pytest.approx([0, -0.25], abs=0.01)


def test_bounds_that_fix_every_input_need_one_call():
    result = run(Bowl(), bounds=[(0, 0)] * 2)
    assert (result.success, result.nfev, result.fun) == (True, 1, 3.5)


def test_a_start_outside_the_bounds_is_clipped_with_a_warning():
    bowl = Bowl()
    with pytest.warns(OptimizeWarning, match="not within"):
        run(bowl, [5, 0], bounds=Bounds(-1, 1), options={"maxfev": 5})
    assert abs(np.array(bowl.points)).max() <= 1


def test_args_reach_the_function():
    assert run(Bowl(), args=(-TARGET, 7.0)).fun == pytest.approx(7, abs=1e-3)
    assert minimize(Bowl(), [0, 0], -TARGET, seed=1).x == pytest.approx(-TARGET, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "status", "calls"),
    [
        ({"maxfev": 1}, 1, 1),
        ({"maxfev": 12}, 1, 12),
        ({"maxiter": 12}, 2, 13),
        ({"maxiter": 12, "maxfev": 12}, 1, 12),
        ({"maxiter": 0, "maxfev": np.inf}, 2, 1),
    ],
)
def test_budgets_are_exact(options, status, calls):
    bowl = Bowl()
    result = run(bowl, options=options)
    assert (result.success, result.status) == (False, status)
    assert result.nfev == len(bowl.points) == calls


def test_both_forms_of_callback():
    bowl, old, new = Bowl(), [], []
    run(bowl, callback=old.append, options={"maxiter": 9})
    run(Bowl(), callback=lambda intermediate_result: new.append(intermediate_result))
    assert np.array_equal(old, bowl.points[:-1])
    assert np.array_equal(old, [result.x for result in new[:9]])
    assert all(result.fun == bowl(result.x) for result in new)


def test_a_callback_stops_the_run():
    def stop(intermediate_result):
        if intermediate_result.nit == 7:
            raise StopIteration

    result = run(Bowl(), callback=stop)
    assert (result.success, result.status, result.nit) == (False, 99, 7)


def test_a_function_that_changes_its_argument_does_no_harm():
    def vandal(x):
        cost = Bowl()(x)
        x[:] = 99
        return np.array([cost])

    assert np.array_equal(run(vandal).x, run(Bowl()).x)


@pytest.mark.parametrize(("tol", "status"), [(None, 0), (1e-6, 1)])
def test_the_default_tolerance_follows_the_noise_and_a_given_one_does_not(tol, status):
    bowl, rng = Bowl(), np.random.default_rng(0)
    result = run(lambda x: bowl(x) + rng.normal(0, 0.01), tol=tol, options={"maxfev": 400})
    assert result.status == status
    assert bowl(result.x) < 3.01


def test_noise_alone_is_no_success():
    rng = np.random.default_rng(0)
    assert not run(lambda x: rng.normal(), options={"maxfev": 400}).success


def test_the_tolerance_follows_the_size_of_the_inputs():
    result = run(lambda x: Bowl()(x / 1e7, offset=0), bounds=Bounds(-1e7, 1e7))
    assert result.success
    assert result.x == pytest.approx(1e7 * TARGET, rel=1e-3)


def test_with_no_bounds_the_start_gives_each_input_its_scale():
    bowl, sizes = Bowl(), np.array([4e7, 2e-4])
    result = run(lambda x: bowl(x / sizes), sizes)
    assert result.success
    assert result.x / sizes == pytest.approx(TARGET, abs=1e-3)
    assert abs(np.array(bowl.points)).max() < 10


@pytest.mark.parametrize("start", [1e-5, 1e-17])
def test_a_start_that_is_only_near_zero_is_no_scale(start):
    result = run(Bowl(), [start, 1.0])
    assert result.success
    assert result.x == pytest.approx(TARGET, abs=1e-3)


def test_an_estimate_that_has_stalled_is_no_success():
    options = {"method": "tzo", "step_size": 1e-12, "maxfev": 100}
    result = run(Bowl(), options=options)
    assert not result.success
    assert result.fun < Bowl()(np.zeros(2))  # the check found a lower place, and went on from it


def test_an_input_with_no_effect_does_not_prevent_success():
    result = run(lambda x: (x[0] - 1) ** 2, bounds=Bounds(-2, 2), tol=1e-3)
    assert result.success
    assert result.x[0] == pytest.approx(1, abs=0.01)


def test_the_check_keeps_to_max_step_and_the_grid():
    bowl = Bowl()
    result = run(bowl, [0.01, 0], tol=0.1, options={"max_step": 0.05, "resolution": 0.01})
    points = np.array([(0.01, 0), *bowl.points])
    assert result.success
    assert abs(np.diff(points, axis=0)).max() <= 0.05
    assert points == pytest.approx(points.round(2))


def test_log_and_wrap_are_options():
    def cost(x):
        return np.log(x[0] / 1e-7) ** 2 / 20 - np.cos(x[1] - 3)

    options = {"log": [True, False], "wrap": [False, True]}
    result = run(cost, [1e-3, -2.5], bounds=[(1e-9, 1), (-np.pi, np.pi)], options=options)
    assert result.success
    assert result.x == pytest.approx([1e-7, 3], rel=1e-3)


@pytest.mark.parametrize(("cost", "status"), [(np.nan, 3), (1.0, 1)])
def test_a_function_with_no_signal_is_no_success(cost, status):
    result = run(lambda x: cost, options={"maxfev": 200})
    assert (result.success, result.status) == (False, status)


def test_divergence_is_a_result():
    bowl = Bowl()
    result = run(bowl, options={"method": "rszo", "step_size": 10.0, "radius": 0.1})
    assert (result.success, result.status, result.nfev) == (False, 4, len(bowl.points))
    assert np.isfinite(result.x).all()


def test_max_step_holds_to_the_last_call():
    bowl = Bowl()
    run(bowl, options={"max_step": 0.01, "maxfev": 30})
    assert abs(np.diff([(0, 0), *bowl.points], axis=0)).max() <= 0.01


def test_unused_arguments_are_warned_of():
    with pytest.warns(RuntimeWarning, match="jac"):
        assert run(lambda x: (x @ x, 2 * x), jac=True, options={"maxfev": 3}).nfev == 3
    with pytest.warns(OptimizeWarning, match="Unknown solver options: gtol") as caught:
        run(Bowl(), options={"gtol": 1, "maxfev": 3})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": {"type": "ineq", "fun": sum}}, "constraints"),
        ({"bounds": [(0, 1)] * 3}, "3 pairs"),
        ({"bounds": [(1, 0)] * 2}, "lower number first"),
        ({"tol": -1}, "tol"),
        ({"options": {"maxfev": 0}}, "maxfev"),
        ({"options": {"method": "atuo"}}, "Did you mean 'auto'"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        run(Bowl(), **keywords)


def test_a_vector_is_no_cost():
    with pytest.raises(ValueError, match="scalar"):
        run(lambda x: x)


def test_disp_prints_the_outcome(capsys):
    result = run(Bowl(), options={"maxfev": 3, "disp": True})
    assert result.message in capsys.readouterr().out
