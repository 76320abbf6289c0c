"""The response stage: what it finds, what it makes of it, and what it leaves alone."""

import math
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reszo_online import Seeker
from reszo_online.managed import ManagedSeeker
from reszo_online.methods.auto.response.backlash import Backlash
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.record import Record, refresh_period
from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import FibreCoupling, Turbine, WindFarm
from tests.reszo_online.methods.auto.plants import Bowl, drive, regret


class Slow:
    """A dead time and then a lag, from rest at `value`."""

    def __init__(self, value, lag=0.0, dead=0):
        self.value, self.lag, self._line = value, lag, deque([value] * dead)

    def __call__(self, value):
        self._line.append(value)
        goal = self._line.popleft()
        self.value = goal + (self.value - goal) * (math.exp(-1 / self.lag) if self.lag else 0)
        return self.value


def lagging(bowl, slow, noise=0.003):
    return lambda x: slow(bowl(x)) + noise * bowl.rng.standard_normal()


@pytest.mark.parametrize(("lag", "dead", "cycles"), [(0, 1, 200), (3, 5, 600), (100, 0, 12000)])
def test_it_finds_the_response_time_and_the_optimum(lag, dead, cycles):
    bowl = Bowl(2)
    seeker = bowl.seeker()
    assert seeker.diagnostics.response_time is None
    setpoints = drive(seeker, lagging(bowl, Slow(1.0, lag, dead)), cycles)
    assert seeker.diagnostics.response_time == pytest.approx(dead + lag * math.log(10), rel=0.25)
    assert regret(bowl, setpoints[-cycles // 4 :]) < 0.03
    assert regret(bowl, setpoints) < 0.4


def test_a_long_dead_time_does_no_harm_while_it_is_identified():
    bowl = Bowl(2)
    seeker = bowl.seeker()
    setpoints = drive(seeker, lagging(bowl, Slow(1.0, dead=30)), 500)
    assert seeker.diagnostics.response_time == 30
    assert regret(bowl, setpoints) < 0.8


def test_it_waits_for_the_input_with_the_longest_dead_time():
    bowl = Bowl(3)
    lines = [Slow(value, dead=dead) for value, dead in zip(bowl.start, (0, 3, 8), strict=True)]
    seeker, noisy = bowl.seeker(), bowl.noisy(0.003)
    setpoints = drive(
        seeker, lambda x: noisy(np.array([line(v) for line, v in zip(lines, x, strict=True)])), 700
    )
    assert seeker.diagnostics.response_time == 8
    assert regret(bowl, setpoints[-150:]) < 0.02


def test_an_inverse_response_behind_a_slow_meter_does_not_mislead_it():
    turbine = Turbine()
    plant = ImperfectPlant(turbine, Imperfections(noise=1.0, sample_every=5))
    seeker = Seeker(turbine.start, turbine.bounds, maximize=True, seed=0)
    setpoints = drive(seeker, plant.measure, 2000)
    assert regret(turbine.gap, setpoints[-500::10]) < 0.15 * turbine.gap(turbine.start)


def test_it_compensates_backlash_without_holds():
    bowl = Bowl(2)
    load, noisy, loads = bowl.start, bowl.noisy(0.002), []
    seeker = bowl.seeker()
    for _ in range(400):
        x = seeker.ask()
        loads.append(load := np.clip(load, x - 0.02, x + 0.02))
        seeker.tell(noisy(load))
    assert seeker.diagnostics.response_time == 0
    assert regret(bowl, loads[-100:]) < 0.005


@pytest.mark.parametrize(("before", "after"), [(0, 8), (8, 0)])
def test_it_follows_a_lag_that_changes(before, after):
    bowl, slow = Bowl(2), Slow(1.0, before)
    seeker, cost = bowl.seeker(), lagging(bowl, slow)
    drive(seeker, cost, 500)
    slow.lag, bowl.best = after, bowl.start
    setpoints = drive(seeker, cost, 1300)
    assert seeker.diagnostics.response_time == pytest.approx(after * math.log(10), rel=0.3)
    assert regret(bowl, setpoints[-200:]) < 0.03


def test_it_keeps_a_limit_on_an_output_that_lags_more_than_the_cost():
    seeker = Seeker([0.2, 0.3], [(0, 1)] * 2, constraints={"heat": (None, 1.0)}, seed=0)
    heat, rng, totals = Slow(0.5, lag=6), np.random.default_rng(0), []
    for _ in range(1500):
        x = seeker.ask()
        totals.append(x.sum())
        errors = 0.002 * rng.standard_normal(2)
        seeker.tell(((x - 0.7) ** 2).sum() + errors[0], outputs={"heat": heat(x.sum()) + errors[1]})
    assert seeker.diagnostics.response_time == pytest.approx(14, rel=0.3)
    assert seeker.estimate == pytest.approx([0.5, 0.5], abs=0.03)
    assert max(totals) < 1.15


def test_it_keeps_to_max_step_and_max_dither_and_bears_lost_readings():
    bowl = Bowl(2)
    seeker, cost = bowl.seeker(max_step=0.02, max_dither=0.05), lagging(bowl, Slow(1.0, 5))
    setpoints = []
    for _ in range(1200):
        setpoints.append(seeker.ask())
        reading = cost(setpoints[-1])
        seeker.tell(math.nan if bowl.rng.random() < 0.03 else reading)
    assert abs(np.diff(setpoints, axis=0)).max() <= 0.02 + 1e-12
    assert regret(bowl, setpoints[-300:]) < 0.02


def test_many_inputs_share_one_response():
    bowl = Bowl(14)
    seeker = bowl.seeker()
    setpoints = drive(seeker, lagging(bowl, Slow(1.0, dead=2)), 1200)
    assert seeker.diagnostics.response_time == 2
    assert regret(bowl, setpoints[-200:]) < 0.1


@pytest.mark.parametrize("seed", [1, 3])
def test_steps_that_outrun_the_lag_do_not_lose_a_narrow_peak(seed):
    fibre = FibreCoupling(seed=seed)
    plant = ImperfectPlant(fibre, Imperfections(noise=0.05, lag=6), seed)
    seeker, readings = Seeker(fibre.start, [(-1, 1)] * 4, maximize=True, seed=1), []
    for _ in range(200):
        readings.append(plant.measure(seeker.ask()))
        seeker.tell(readings[-1])
    assert np.mean(readings) > fibre.cost(fibre.start)


def test_a_dropout_is_reported_on_a_plant_that_lags_and_costs_no_ground():
    farm = WindFarm()
    plant = ImperfectPlant(farm, Imperfections(noise=0.02, dropout=350, dropout_every=700))
    seeker, phases = Seeker(farm.start, [(-10, 40)] * 3, maximize=True, seed=1), []
    for _ in range(1200):
        seeker.tell(plant.measure(seeker.ask()))
        phases.append(seeker.diagnostics.phase)
    assert "no signal" not in phases[:700]
    assert phases[1040] == "no signal"
    assert farm.gap(seeker.estimate) < 0.05 * farm.gap(farm.start)


def test_a_drifting_baseline_is_no_lag():
    bowl = Bowl(3)
    seeker, noisy, clock = bowl.seeker(), bowl.noisy(0.01), iter(range(500))
    drive(seeker, lambda x: noisy(x) + math.sin(next(clock) / 100), 500)
    assert seeker.diagnostics.response_time == 0


def test_a_snapshot_resumes_exactly_in_every_state():
    bowl = Bowl(2)
    seeker = ManagedSeeker(bowl.start, [(0, 1)] * 2, seed=0)
    cost, sizes = lagging(bowl, Slow(1.0, 3, 2)), []
    for _ in range(15):
        snapshot = seeker.dump()
        sizes.append(len(snapshot))
        twin = ManagedSeeker.load(snapshot)
        for _ in range(23):
            x = seeker.ask()
            assert (twin.ask() == x).all()
            reading = cost(x)
            seeker.tell(reading)
            twin.tell(reading)
    assert max(sizes) < 100_000


def test_readings_too_wild_for_a_float_break_nothing():
    bowl = Bowl(2)
    seeker, cost = bowl.seeker(), lagging(bowl, Slow(1.0, 3))
    setpoints = drive(seeker, lambda x: cost(x) * 10.0 ** (300 * (bowl.rng.random() < 0.05)), 400)
    assert ((setpoints >= 0) & (setpoints <= 1)).all()


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 5), st.floats(0, 4), st.floats(0, 4), st.sampled_from([0.0, 7.0]))
def test_every_response_has_a_gain_of_one(delay, input_lag, lag, period):
    dynamics = Dynamics((0.0,), (delay,), (round(input_lag, 1),), period, round(lag, 1), average=3)
    step = np.r_[0.0, np.ones(100)][None]
    seen = dynamics.measured(dynamics.actuated(dynamics.delayed(step)))[0]
    assert not seen[: delay + 1].any()
    assert seen[-1] == pytest.approx(1)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.floats(-1, 1), max_size=10))
def test_compensation_puts_the_load_where_it_is_wanted(path):
    backlash = Backlash(np.array([0.1]), np.zeros(1))
    for wanted in path:
        assert backlash.follow(backlash.drive(np.array([wanted]))) == pytest.approx(
            wanted, abs=1e-6
        )


def test_the_record_keeps_its_newest_rows_and_coarsens_to_means():
    record = Record(1, 1, 4)
    for i in range(6):
        record.add(np.array([i]), [math.nan if i == 3 else 10.0 * i])
    assert (record.inputs.tolist(), record.cut) == ([[2, 3, 4, 5]], True)
    record.coarsen()
    assert (record.inputs.tolist(), record.readings(0).tolist()) == ([[2.5, 4.5]], [20, 45])


def test_a_meter_is_told_from_a_coarse_sensor():
    assert refresh_period(np.repeat([1.0, 2, 3, 4, 5], 4)) == 4
    assert refresh_period(np.array([1.0, 1, 1, 1, 2, 3, 3, 3, 3, 4])) == 1
