"""Targets on outputs."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reszo_online import Seeker
from reszo_online.managed import ManagedSeeker
from reszo_online.methods.auto.memory import memory


class Rig:
    """Slightly curved outputs that are all zero at `best`. It starts at zero, within ±1."""

    def __init__(self, inputs=3, outputs=5, noise=0.002):
        self.rng = np.random.default_rng([inputs, outputs])
        self.gains = self.rng.standard_normal((outputs, inputs))
        self.best = self.rng.choice([-1, 1], inputs) * self.rng.uniform(0.3, 0.5, inputs)
        self.names, self.noise = [f"y{i}" for i in range(outputs)], noise

    def exact(self, x):
        linear = self.gains @ (x - self.best)
        return linear + 0.1 * linear**2

    def __call__(self, x):
        values = self.exact(x) + self.noise * self.rng.standard_normal(len(self.names))
        return dict(zip(self.names, values, strict=True))

    def seeker(self, **options):
        defaults = {"targets": dict.fromkeys(self.names, 0.0), "dynamics": False, "seed": 0}
        return ManagedSeeker(0 * self.best, [(-1, 1)] * self.best.size, **defaults | options)


def drive(seeker, measure, cycles, cost=lambda x: None):
    points = []
    for _ in range(cycles):
        points.append(x := seeker.ask())
        seeker.tell(cost(x), outputs=measure(x))
    return np.array(points)


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (3, 3), (3, 12), (6, 2), (30, 40)])
def test_the_targets_are_met_in_a_few_readings_for_each_input(inputs, outputs):
    rig = Rig(inputs, outputs)
    seeker = rig.seeker()
    drive(seeker, rig, 20 + 3 * inputs)
    assert abs(rig.exact(seeker.estimate)).max() < 0.02


def test_inputs_that_are_to_spare_do_not_wander():
    rig = Rig(6, 2, noise=0.01)
    seeker = rig.seeker()
    drive(seeker, rig, 50)
    settled = seeker.estimate
    assert abs(drive(seeker, rig, 250) - settled).max() < 0.1


def test_the_scales_weigh_targets_that_conflict():
    seeker = Seeker([0], [(-2, 2)], targets={"a": (1, 1), "b": (-1, 2)}, dynamics=False, seed=0)
    drive(seeker, lambda x: {"a": x, "b": x}, 30)
    assert seeker.estimate == pytest.approx([0.6], abs=1e-3)


@pytest.mark.parametrize(("output", "best"), [(lambda x: x + 9, -1), (lambda x: x * x + 1, 0)])
def test_a_target_out_of_reach_is_approached_as_nearly_as_can_be(output, best):
    seeker = Seeker([0.6], [(-1, 1)], targets={"y": 0}, dynamics=False, seed=0)
    points = drive(seeker, lambda x: {"y": output(x)}, 60)
    assert points[-20:] == pytest.approx(best, abs=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_plain_cost_counts_beside_the_targets(sign):
    options = {"targets": {"sum": (1, 0.1)}, "maximize": sign < 0, "dynamics": False, "seed": 0}
    seeker = Seeker([0.9, -0.5], [(-1, 1)] * 2, **options)
    drive(seeker, lambda x: {"sum": x.sum()}, 80, lambda x: sign * (x[0] ** 2 + 3 * x[1] ** 2))
    assert seeker.estimate == pytest.approx([0.744, 0.248], abs=0.01)


def test_a_constraint_outranks_a_target_even_on_the_same_output():
    options = {"targets": {"a": 0.8, "b": 0.5}, "constraints": {"a": (None, 0.3)}}
    seeker = Seeker([0, 0], [(-1, 1)] * 2, dynamics=False, seed=0, **options)
    points = drive(seeker, lambda x: {"a": x[0] + x[1], "b": x[1]}, 60)
    assert seeker.estimate == pytest.approx([-0.2, 0.5], abs=0.01)
    assert points.sum(axis=1).max() < 0.35


def test_a_curved_limit_is_not_passed_by_far():
    rig = Rig()
    seeker = rig.seeker(constraints={"heat": (None, 0.2)})
    points = drive(seeker, lambda x: rig(x) | {"heat": x @ x}, 50)
    assert (points**2).sum(axis=1).max() < 0.22
    assert seeker.estimate @ seeker.estimate == pytest.approx(0.2, abs=0.002)


def test_outputs_that_ignore_the_inputs_are_not_taken_for_convergence():
    rig = Rig(noise=0.05)
    seeker = rig.seeker()
    drive(seeker, lambda x: rig(np.zeros(3)), 150)
    assert (seeker.diagnostics.phase, seeker.diagnostics.converged) == ("no signal", False)
    assert abs(seeker.estimate).max() < 0.4


@pytest.mark.parametrize(
    "shift", [lambda t: 0.003 * t, lambda t: 0.3 * (t > 70)], ids=["drift", "jump"]
)
def test_a_plant_that_changes_is_followed(shift):
    rig, cycles = Rig(), iter(range(100))
    seeker = rig.seeker()
    drive(seeker, lambda x: rig(x - shift(next(cycles))), 100)
    assert seeker.estimate == pytest.approx(rig.best + 0.3, abs=0.02)


def test_a_gain_that_changes_sign_is_learnt_anew():
    rig = Rig()
    seeker = rig.seeker()
    drive(seeker, rig, 60)
    drive(seeker, lambda x: rig(x * [-1, 1, 1]), 70)
    assert seeker.estimate * [-1, 1, 1] == pytest.approx(rig.best, abs=0.02)


@pytest.mark.parametrize("first", [0, 2, 4, 30])
def test_outliers_do_not_move_the_plant(first):
    rig, cycles = Rig(), iter(range(100))
    seeker = rig.seeker()

    def measure(x):
        return rig(x) | ({"y1": 1e6} if next(cycles) in (first, 75, 90) else {})

    assert abs(drive(seeker, measure, 100)[70:] - rig.best).max() < 0.03


@pytest.mark.parametrize("missing", [None, np.nan, np.inf])
def test_the_other_outputs_are_used_while_one_is_missing(missing):
    rig = Rig()
    seeker = rig.seeker()
    drive(seeker, lambda x: rig(x) | {"y0": missing}, 30)
    assert seeker.estimate == pytest.approx(rig.best, abs=0.02)
    points = drive(seeker, lambda x: rig(x) | {rig.rng.choice(rig.names): missing}, 30)
    assert abs(points - rig.best).max() < 0.03


def test_the_plant_stays_where_it_is_when_an_output_is_lost_for_good():
    rig = Rig(3, 3)
    seeker = rig.seeker()
    drive(seeker, rig, 40)
    for _ in range(30):
        drive(seeker, lambda x: rig(x) | {"y0": None}, 5)
        assert seeker.estimate == pytest.approx(rig.best, abs=0.05)


def test_the_outputs_units_and_offsets_do_not_matter():
    targets = {"hertz": (5e9 + 300, 1e3), "metres": (-2e-10, 1e-9)}
    seeker = Seeker([0, 0], targets=targets, dynamics=False, seed=0)
    drive(seeker, lambda x: {"hertz": 5e9 + 1e3 * x.sum(), "metres": 1e-9 * x[1]}, 25)
    assert seeker.estimate == pytest.approx([0.5, -0.2], abs=1e-3)


def test_the_state_stops_growing_and_a_copy_goes_on_alike():
    rig = Rig()
    seeker = rig.seeker()
    drive(seeker, rig, 100)
    size = len(pickle.dumps(seeker))
    drive(seeker, rig, 150)
    assert len(pickle.dumps(seeker)) < 1.2 * size < memory(3, 5).state + 50_000
    twin = ManagedSeeker.load(seeker.dump())
    rig.noise = 0.0
    assert np.array_equal(drive(seeker, rig, 10), drive(twin, rig, 10))


def test_a_new_target_is_met_with_what_was_learnt():
    rig = Rig()
    seeker = rig.seeker()
    drive(seeker, rig, 40)
    wanted = dict(zip(rig.names, rig.exact(rig.best + 0.1), strict=True))
    del wanted["y2"]
    seeker.reconfigure(seeker.limits, {}, wanted, False)
    drive(seeker, rig, 4)
    assert seeker.estimate == pytest.approx(rig.best + 0.1, abs=0.02)


def test_the_other_inputs_make_up_for_a_frozen_one():
    rig = Rig(4, 2)
    seeker = rig.seeker()
    drive(seeker, rig, 30)
    seeker.reconfigure(seeker.limits.frozen({0: 0.1}), {}, dict.fromkeys(rig.names, 0), False)
    assert (drive(seeker, rig, 20)[:, 0] == 0.1).all()
    assert abs(rig.exact(seeker.estimate)).max() < 0.02


def test_it_reports_how_well_it_knows_the_optimum():
    rig = Rig(noise=0.02)
    seeker = rig.seeker()
    assert seeker.diagnostics.uncertainty is None
    drive(seeker, rig, 100)
    report = seeker.diagnostics
    assert report.phase == "tracking"
    assert (abs(seeker.estimate - rig.best) < 4 * report.uncertainty).all()
    assert report.uncertainty.max() < 0.02


def test_max_step_and_the_grid_only_slow_it_down():
    rig = Rig()
    seeker = rig.seeker(max_step=0.02, resolution=0.005)
    points = drive(seeker, rig, 70)
    assert abs(np.diff(points, axis=0)).max() <= 0.02 + 1e-12
    assert seeker.estimate == pytest.approx(rig.best, abs=0.02)


@pytest.mark.parametrize("dynamics", [False, True])
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.none() | st.floats() | st.floats(-1, 1)] * 2), min_size=12))
def test_no_readings_can_break_the_limits(dynamics, readings):
    options = {"targets": {"a": 1, "b": 0}, "max_step": 0.1, "dynamics": dynamics, "seed": 0}
    seeker = Seeker([0, 0], [(-0.3, 0.3)] * 2, **options)
    values = (dict(zip("ab", reading, strict=True)) for reading in readings)
    points = drive(seeker, lambda x: next(values), len(readings))
    assert abs(points).max() <= 0.3
    assert abs(np.diff(points, axis=0)).max() <= 0.1 + 1e-12
    assert np.isfinite(seeker.estimate).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": {"y": (1, 0)}}, "scale"),
        ({"targets": {"y": np.nan}}, "'y'"),
        ({"targets": {"y": "1 mm"}}, "'y'"),
        ({"targets": [1.0]}, "targets"),
        ({"targets": {"y": 1}, "method": "tzo"}, "use the method 'auto'"),
    ],
)
def test_bad_targets_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Seeker([0], **options)


def test_a_misspelt_output_is_refused_and_the_reading_can_be_told_again():
    seeker = Seeker([0], targets={"size": 1})
    seeker.ask()
    with pytest.raises(ValueError, match=r"'size' has a target.*sise"):
        seeker.tell(outputs={"sise": 2.0})
    seeker.tell(outputs={"size": 2.0})
