"""Cycles, their timing, and how a run ends."""

import numpy as np
import pytest

from adapters import PlantFinished, Reading
from reszo_online import Seeker
from reszo_online.journal import JournalReader
from tests.reszo_online.rig import L_RESZO, MAX_STEP, OPTIMUM, SAFE, START, Rig, bowl, inputs


def test_it_sends_what_the_library_would_and_ends_at_the_estimate(tmp_path):
    rig = Rig(tmp_path)
    status = rig.run(150)
    options = {key: value for key, value in L_RESZO.items() if key != "name"}
    seeker = Seeker(START, [(-3, 3)] * 2, method="l-reszo", max_step=MAX_STEP, **options)
    for sent in rig.sent("running"):
        assert seeker.ask().tolist() == sent
        seeker.tell(bowl(sent))
    assert (status.state, status.cycles, status.live, status.ramping) == ("finished", 150, 0, 0)
    assert rig.sent()[-1] == seeker.estimate.tolist() == list(status.estimate)
    assert status.estimate == pytest.approx(OPTIMUM, abs=0.01)
    assert (status.start_cost, status.cost) == (bowl(rig.sent()[0]), bowl(rig.sent()[-1]))
    rig.assert_limits_held()


def test_each_setpoint_is_in_the_journal_before_the_plant_gets_it(tmp_path):
    rig, seen = Rig(tmp_path, loop={"on_exit": "safe"}), []
    rig.at(range(1, 100), lambda: seen.append(rig.rows()[-1]))
    rig.run(10)
    assert len(seen) > 15  # the ramp too
    assert [(r.seq, r.setpoint.tolist(), r.status) for r in seen] == [
        (call.seq, call.setpoint, "sent") for call in rig.calls
    ]


def test_maximising_reports_the_plants_own_cost(tmp_path):
    rig = Rig(tmp_path, objective={"goal": "maximize"}, method={"seed": 1})
    rig.read = lambda x: Reading(7 - bowl(x))
    status = rig.run(300)
    assert status.cost == pytest.approx(7, abs=0.1)
    assert status.estimate == pytest.approx(OPTIMUM, abs=0.1)


@pytest.mark.parametrize("ending", ["last cycle", "stop"])
@pytest.mark.parametrize("on_exit", ["estimate", "safe", "stay"])
def test_where_the_plant_is_left(tmp_path, on_exit, ending):
    rig = Rig(tmp_path, loop={"on_exit": on_exit})
    status = rig.at(20, "stop").run() if ending == "stop" else rig.run(20)
    places = {"estimate": list(status.estimate), "safe": SAFE, "stay": rig.used()[-1]}
    assert rig.sent()[-1] == places[on_exit]
    assert (status.cycles, status.at_fault, status.ramping) == (20, False, False)
    rig.assert_limits_held()


def test_a_plant_that_ends_by_itself_finishes_the_run(tmp_path):
    rig = Rig(tmp_path).at(8, PlantFinished())
    status = rig.run()
    assert (status.state, status.cycles, len(rig.calls)) == ("finished", 7, 8)


def test_a_period_does_not_drift(tmp_path):
    rig = Rig(tmp_path, loop={"period": 0.1})
    rig.latency = 0.037
    status = rig.run(500)
    assert [call.time for call in rig.calls[:500]] == pytest.approx(0.1 * np.arange(500), abs=1e-9)
    assert status.overruns == 0


def test_an_overrun_drops_its_slots_and_keeps_to_the_grid(tmp_path):
    rig = Rig(tmp_path, loop={"period": 0.1})
    rig.at(3, lambda: setattr(rig, "clock", rig.clock + 0.35))
    status = rig.run(6)
    assert [call.time for call in rig.calls[:6]] == pytest.approx([0, 0.1, 0.2, 0.6, 0.7, 0.8])
    assert status.overruns == 1


@pytest.mark.parametrize("loop", [{"period": 0.5}, {"settle": 0.5}], ids=["period", "settle"])
def test_ramps_are_journalled_and_as_slow_as_cycles(tmp_path, loop):
    rig = Rig(tmp_path, loop=loop).at(10, "safe").at(40, "resume")
    rig.run(30)
    moves = [b for a, b in zip(rig.calls, rig.calls[1:], strict=False) if a.setpoint != b.setpoint]
    ramp = [call for call in moves if call.state != "running"]
    assert len(ramp) > 20
    assert np.diff([call.time for call in moves]).min() > 0.499
    assert {call.seq for call in ramp} <= {row.seq for row in rig.rows("ramp")}


def test_only_a_settled_reading_is_used(tmp_path):
    rig = Rig(tmp_path, loop={"settle": 30, "on_exit": "stay"})

    def slow(x):
        since = next(call.time for call in rig.calls if call.setpoint == x)
        return Reading(bowl(x) if rig.clock - since >= 30 else 1e6)

    rig.read = slow
    rig.run(10)
    assert [row.cost for row in rig.rows()] == [bowl(x) for x in rig.sent()[::2]]
    assert rig.clock == pytest.approx(300, abs=0.1)
    rig.assert_limits_held()


def test_readings_and_outputs_are_averaged_and_bad_ones_replaced(tmp_path):
    rig = Rig(tmp_path, loop={"average": 3, "on_exit": "stay"}, outputs=[{"name": "heat"}])
    rig.read = lambda x: Reading(len(rig.calls), {"heat": 10.0 * len(rig.calls), "other": 1})
    rig.at(5, "error").at(6, "lose").run(2)
    assert [row.cost for row in rig.rows()] == pytest.approx([2, (4 + 7 + 8) / 3])
    assert rig.rows()[0].outputs == {"heat": pytest.approx(20)}
    assert rig.sent() == [rig.used()[0]] * 3 + [rig.used()[1]] * 5


def test_averaging_over_a_time(tmp_path):
    rig = Rig(tmp_path, loop={"average_time": 1.0, "on_exit": "stay"})
    rig.latency = 0.125
    rig.run(3)
    assert len(rig.calls) == 3 * 8


def test_what_the_plant_says_it_applied_is_learnt_from(tmp_path):
    rig = Rig(tmp_path, inputs=inputs(max_step=None))
    rig.read = lambda x: Reading(bowl(np.round(x, 2)), applied=np.round(x, 2).tolist())
    status = rig.run(40)
    options = {key: value for key, value in L_RESZO.items() if key != "name"}
    seeker = Seeker(START, [(-3, 3)] * 2, method="l-reszo", **options)
    for row in rig.rows("ok"):
        assert row.applied.tolist() == np.round(seeker.ask(), 2).tolist()
        seeker.tell(row.cost, applied=row.applied)
    assert list(status.estimate) == seeker.estimate.tolist()


def test_ramps_keep_to_the_resolution_and_end(tmp_path):
    rig = Rig(tmp_path, inputs=inputs(resolution=0.1, safe=-1.234), loop={"on_exit": "safe"})
    rig.at(20, "pause").at(30, "resume").run(40)
    assert np.array_equal(np.round(rig.sent(), 1), rig.sent())
    assert rig.sent()[-1] == [-1.2, -1.2]
    rig.assert_limits_held()


def test_the_status_shows_what_auto_has_learnt_within_the_dither_limits(tmp_path):
    rig = Rig(tmp_path, method={"seed": 1}, inputs=inputs(min_dither=0.02, max_dither=0.05))
    rng = np.random.default_rng(0)
    rig.read = lambda x: Reading(bowl(x) + 0.01 * rng.standard_normal())
    rig.run(600)
    with JournalReader(rig.journal) as reader:
        status = reader.status()
    assert 0.003 < status.noise < 0.03
    assert status.phase in ("converging", "tracking")
    assert all(0.01 < dither < 0.06 for dither in status.dither)


def test_it_settles_on_an_outputs_limit(tmp_path):
    rig = Rig(tmp_path, method={"seed": 1}, outputs=[{"name": "heat", "max": 1.5}])
    rig.read = lambda x: Reading(bowl(x), {"heat": x[0]})
    assert rig.run(800).estimate == pytest.approx([1.5, OPTIMUM[1]], abs=0.1)
