"""Trips, faults and silent plants."""

import logging
import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import LinkError, Reading, ReadingError, SetupError
from reszo_online.controller import record
from reszo_online.controller.guard import Guard
from reszo_online.journal import JournalReader
from reszo_online.journal.commands import release
from reszo_online.methods.reszo import LinearReszo
from tests.reszo_online.rig import L_RESZO, OPTIMUM, SAFE, Rig, bowl, inputs

HEAT = [{"name": "heat", "unit": "C", "trip": 80}]
HOT = Reading(1.0, {"heat": 81.0})


def heated(folder, **tables):
    rig = Rig(folder, outputs=HEAT, **tables)
    rig.read = lambda x: Reading(bowl(x), {"heat": 20.0})
    return rig


def fail_with(error):
    def read(*_):
        raise error

    return read


@pytest.mark.parametrize(
    ("tables", "reading", "reason"),
    [
        ({"objective": {"trip": 50}}, Reading(51.0), "the cost read 51, above"),
        ({"objective": {"trip": -1, "goal": "maximize"}}, Reading(-2.0), "-2, below"),
        ({"objective": {"trip": [-1, 50]}}, Reading(-2.0), "-2, below"),
        ({"outputs": HEAT}, HOT, "heat read 81 C, above its trip level of 80 C"),
        ({"outputs": HEAT}, ReadingError("no cost", {"heat": 81.0}), "heat read 81 C"),
        ({"outputs": HEAT, "loop": {"average": 100}}, HOT, "heat read 81 C"),
    ],
)
def test_a_trip_ramps_to_safe_and_says_why(tmp_path, tables, reading, reason):
    rig = Rig(tmp_path, **tables).at(5, reading).at(60, "stop")
    rig.read = lambda x: Reading(bowl(x), {"heat": 20.0})
    status = rig.run()
    assert (status.state, status.at_fault) == ("tripped", True)
    assert reason in status.reason
    assert ("tripped", status.reason) in rig.events()
    assert len(rig.rows("tripped")) == 1
    assert rig.sent()[40:] == [SAFE] * 20
    rig.assert_limits_held()


@pytest.mark.parametrize(
    ("value", "trip", "reason"),
    [
        (56.2200428, 56, "56.2, above its trip level of 56"),
        (56.0004321, 56, "56.0004, above its trip level of 56"),
        (56.249, 56.24, "56.25, above its trip level of 56.24"),
        (12345.678, 12000, "12346, above its trip level of 12000"),
        (-0.0123456, [-0.01, 1], "-0.0123, below its trip level of -0.01"),
        (0.1 + 0.2, 0.3, "0.30000000000000004, above its trip level of 0.3"),
        (9.87654e37, 5, "9.88e+37, above its trip level of 5"),
    ],
)
def test_a_trips_reading_has_just_the_digits_that_show_it(tmp_path, value, trip, reason):
    guard = Guard(Rig(tmp_path, objective={"trip": trip}).config())
    guard.cost_armed = True
    guard.check_trips({}, value)
    assert guard.trip == f"the cost read {reason}"


def test_an_output_trips_while_the_plant_settles(tmp_path):
    rig = heated(tmp_path, loop={"settle": 60}).at(3, HOT).at(40, "stop")
    assert rig.run().state == "tripped"
    assert rig.calls[3].state == "tripped"


def test_no_checkpoint_delays_the_ramp_to_safe(tmp_path, monkeypatch):
    rig, taken, checkpoint = (
        heated(tmp_path).at(5, HOT).at(60, "stop"),
        [],
        record.RunRecord.checkpoint,
    )
    monkeypatch.setattr(record, "CHECKPOINT_ROWS", 1)
    monkeypatch.setattr(record, "ESTIMATE_ROWS", 1)
    monkeypatch.setattr(
        record.RunRecord,
        "checkpoint",
        lambda self: (checkpoint(self), taken.append(len(rig.calls))),
    )
    rig.run()
    assert taken[:5] == [0, 1, 2, 3, 4]
    assert rig.sent()[taken[5] - 1] == SAFE


def test_with_no_safe_values_a_trip_holds(tmp_path):
    rig = heated(tmp_path, inputs=inputs(safe=None)).at(5, HOT).at(12, "stop")
    rig.run()
    assert rig.sent()[4:] == [rig.sent()[4]] * 8


def test_a_paused_plant_can_trip(tmp_path):
    rig = heated(tmp_path).at(5, "pause").at(10, HOT).at(50, "stop")
    assert rig.run().state == "tripped"
    assert rig.sent()[-1] == SAFE


@pytest.mark.parametrize("kill_at", [6, 9, 40])
def test_a_trip_stays_latched_through_a_kill_until_resume(tmp_path, kill_at):
    rig = heated(tmp_path).at(5, HOT).at(kill_at, "kill").at(50, "pause").at(60, "resume")
    assert rig.run(100) is None
    status = rig.run(100)
    assert {call.state for call in rig.calls[5:60]} == {"tripped"}
    assert rig.calls[59].setpoint == SAFE
    assert (status.state, status.cycles) == ("finished", 100)
    rig.assert_limits_held()


def test_a_kill_between_a_trips_row_and_its_latch_cannot_part_them(tmp_path):
    rig, seen = heated(tmp_path), []
    rig.at(5, HOT).at(6, "kill")

    def watch():
        def look(_):
            with JournalReader(rig.journal) as reader:
                seen.append((bool(rig.rows("tripped")), bool(reader.fact("latch"))))

        rig.controller.watchers.append(look)

    rig.at(1, watch).run()
    assert seen
    assert all(row == latch for row, latch in seen)


@pytest.mark.parametrize("cause", [HOT, "safe", "pause"])
def test_a_latch_is_synced_to_disk_before_it_is_reported(tmp_path, cause):
    rig, seen = heated(tmp_path), []

    def watch():
        rig.controller.record.journal._db.set_trace_callback(seen.append)
        rig.controller.watchers.append(lambda status: seen.append(f"state {status.state}"))

    rig.at(4, watch).at(5, cause).at(8, "kill").run()
    steps = ["PRAGMA synchronous = FULL", "REPLACE INTO facts VALUES ('latch'", "COMMIT"]
    reported = next(i for i, s in enumerate(seen) if s.startswith("state") and "running" not in s)
    before = iter(seen[:reported])
    assert all(any(sql.startswith(step) for sql in before) for step in steps)


def test_a_kill_during_a_faults_ramp_keeps_the_limits(tmp_path):
    rig = Rig(tmp_path, loop={"max_unusable": 2}).at([30, 31], "error").at(36, "kill")
    assert rig.run(60) is None
    assert rig.calls[-1].state == "faulted"
    assert rig.run(60).state == "finished"
    rig.assert_limits_held()


def test_resume_with_no_controller_running_clears_a_trip(tmp_path):
    rig = heated(tmp_path).at(5, HOT).at(6, "stop")
    assert rig.run(20).state == "tripped"
    assert release(rig.journal)
    assert rig.run(20).state == "finished"
    assert not release(rig.journal)
    rig.assert_limits_held()


def test_resume_trips_again_while_the_plant_is_still_hot(tmp_path):
    rig = heated(tmp_path).at(range(5, 100), HOT).at(40, "resume").at(60, "stop")
    assert rig.run().state == "tripped"
    assert len(rig.sent("returning")) == 1


def test_an_estimate_that_trips_by_itself_is_told_with_the_way_out(tmp_path):
    rig = Rig(tmp_path, outputs=[{"name": "heat", "trip": 80}]).at(200, "resume").at(300, "stop")
    rig.read = lambda x: Reading(bowl(x), {"heat": 90.0 if hot and x[0] > 1.2 else 20.0})
    hot = []
    rig.at(150, lambda: hot.append(True))
    status = rig.run()
    assert status.state == "tripped"
    assert "narrow the inputs' min and max" in status.reason
    narrowed = [inputs(max=1.1)[0], inputs()[1]]
    assert rig.after(1, "resume").run(status.cycles + 20, inputs=narrowed).state == "finished"


def test_a_bad_cost_at_the_safe_values_does_not_keep_the_plant_there(tmp_path):
    rig = Rig(tmp_path, objective={"trip": 6}).at(5, Reading(7.0)).at(40, "resume")
    assert bowl(SAFE) > 6
    assert rig.run(30).state == "finished"


@pytest.mark.parametrize(
    "read",
    [
        fail_with(ReadingError("the sensor failed")),
        lambda x: Reading(math.nan, {"heat": 20.0}),
        lambda x: Reading(1.0),
        lambda x: Reading(1.0, {"heat": math.nan}),
        lambda x: Reading(1.0, {"heat": 20.0}, applied=[1.0]),
    ],
    ids=["error", "nan", "no output", "nan output", "short applied"],
)
def test_too_many_unusable_readings_are_a_fault(tmp_path, read):
    rig = heated(tmp_path, loop={"max_unusable": 4})
    rig.at(10, lambda: setattr(rig, "read", read))
    status = rig.run()
    assert (status.state, status.cycles) == ("faulted", 9)
    assert "4 unusable readings in a row" in status.reason
    assert len(rig.sent("running")) == 13
    assert rig.sent()[-1] == SAFE
    assert np.abs(np.diff(rig.sent(), axis=0)).max() <= 0.25


def test_unusable_readings_that_are_not_in_a_row_are_only_skipped(tmp_path):
    rig = Rig(tmp_path, loop={"max_unusable": 2}).at(range(2, 300, 2), "error")
    status = rig.run(150)
    assert (status.state, status.skipped) == ("finished", 149)
    assert status.estimate == pytest.approx(OPTIMUM, abs=0.05)
    rig.assert_limits_held()


def test_an_internal_error_goes_safe_and_the_next_run_goes_on(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    rig.at(30, lambda: monkeypatch.setattr(LinearReszo, "update", fail_with(KeyError("bug"))))
    status = rig.run(60)
    assert (status.state, status.reason) == ("faulted", "internal error: KeyError: 'bug'")
    assert rig.sent()[-1] == SAFE
    monkeypatch.undo()
    assert rig.run(60).state == "finished"
    assert [row.cycle for row in rig.rows("ok")] == list(range(1, 61))
    rig.assert_limits_held()


@pytest.mark.parametrize("error", [OSError("bug"), SetupError("bug")])
def test_an_adapter_that_fails_once_goes_safe_and_one_that_is_broken_ends(tmp_path, error):
    rig = Rig(tmp_path).at(5, error)
    assert "bug" in rig.run().reason
    assert rig.sent()[-1] == SAFE
    rig.at(len(rig.calls) + 5, lambda: setattr(rig, "read", fail_with(error)))
    status = rig.run()
    assert (status.state, status.ramping) == ("faulted", True)
    rig.assert_limits_held()


def test_divergence_goes_safe_and_is_not_repeated_until_something_changes(tmp_path):
    free = inputs(min=None, max=None, max_step=None)
    rig = Rig(tmp_path, inputs=free, method={"name": "tzo", "step_size": 10, "seed": 1})
    status = rig.run()
    assert status.state == "faulted"
    assert "diverged" in status.reason
    assert np.isfinite(rig.sent()).all()
    assert rig.sent()[-1] == SAFE
    cycles = len(rig.sent("running"))
    assert "diverged" in rig.run().reason
    assert len(rig.sent("running")) == cycles
    status = rig.run(cycles + 150, method=L_RESZO)
    assert status.estimate == pytest.approx(OPTIMUM, abs=0.05)


def test_a_silent_plant_is_retried_with_back_off_and_few_log_lines(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(tmp_path).at(range(20, 220), "lose")
    status = rig.run(150)
    gaps = np.diff([call.time for call in rig.calls[19:220]]) - 1.001  # less the timeout
    assert gaps[:4] == pytest.approx([0, 0.05, 0.1, 0.2], abs=1e-6)
    assert gaps[-1] == pytest.approx(0.5)
    assert rig.sent()[19:220] == [rig.used()[19]] * 201
    assert (status.state, status.lost) == ("finished", 200)
    assert sum("retrying" in message for message in caplog.messages) <= 2
    assert sum("answers again" in message for message in caplog.messages) == 1


@pytest.mark.parametrize(("first_lost", "advised"), [(1, True), (2, False)])
def test_a_longer_timeout_is_advised_until_an_answer_comes(tmp_path, caplog, first_lost, advised):
    Rig(tmp_path).at(first_lost, "lose").run(5)
    assert ("longer [loop] timeout" in caplog.text) == advised


def test_max_silence_is_a_fault(tmp_path):
    rig = Rig(tmp_path, loop={"max_silence": 10}).at(range(5, 1000), "lose")
    status = rig.run()
    assert (status.state, status.ramping) == ("faulted", True)
    assert "max_silence" in status.reason
    assert rig.clock < 20


@pytest.mark.parametrize(
    ("loop", "state"),
    [({"on_exit": "safe"}, "stopped"), ({"max_silence": 10, "settle": 0.1}, "faulted")],
)
def test_a_dead_meter_does_not_keep_the_supply_from_its_safe_values(tmp_path, loop, state):
    rig = heated(tmp_path, loop=loop).at(100, "stop").at(range(9, 1000), "lose")
    rig.write_only = True
    assert rig.run().state == state
    assert rig.sent()[-1] == SAFE
    rig.assert_limits_held()


def test_a_plant_that_comes_back_during_the_last_ramp_still_gets_to_safe(tmp_path):
    rig = Rig(tmp_path, loop={"on_exit": "safe"}).at([12, 13, 16], "lose")
    assert not rig.run(10).ramping
    assert rig.sent()[-1] == SAFE
    rig.assert_limits_held()


@pytest.mark.parametrize("gone_at", [1, 10])
def test_stopping_gives_up_on_an_absent_plant(tmp_path, gone_at):
    rig = Rig(tmp_path, loop={"timeout": 100}).at(gone_at, "stop")
    rig.at(range(gone_at, 100), "lose")
    status = rig.run()
    assert (status.state, status.ramping) == ("stopped", True)
    assert rig.clock < 110


def test_a_plants_error_text_reaches_no_terminal_raw(tmp_path, caplog):
    rig = Rig(tmp_path, loop={"max_unusable": 1}).at(2, ReadingError("\x1b[2J\nx" + "y" * 9999))
    reason = rig.at(3, LinkError("\x07")).run().reason
    assert all(text.isprintable() and len(text) < 600 for text in [reason, *caplog.messages])


MISHAPS = ["lose", "lose", "error", "kill", "kill", "pause", "resume", "resume", "safe", "stop"]


@settings(max_examples=40)
@given(
    script=st.lists(st.tuples(st.integers(1, 60), st.sampled_from([*MISHAPS, HOT])), max_size=25),
    loop=st.sampled_from([{}, {"settle": 0.1}, {"average": 2, "period": 0.1}]),
    method=st.sampled_from([L_RESZO, {"name": "tzo", "radius": 1, "seed": 1}, {"seed": 1}]),
)
def test_whatever_happens_the_limits_hold_and_each_cycle_counts_once(script, loop, method):
    with tempfile.TemporaryDirectory() as folder:
        rig = heated(Path(folder), loop=loop | {"max_unusable": 30}, method=method)
        for call, action in script:
            rig.at(call, action)
        rig.at(range(70, 200, 10), "resume")
        while not ((status := rig.run(40)) and status.state == "finished"):
            assert len(rig.calls) < 500
        rig.assert_limits_held()
        used = rig.rows("ok")
        assert [row.cycle for row in used] == list(range(1, 41))
        assert [row.cost for row in used] == [bowl(row.setpoint) for row in used]
        assert not rig.rows("sent")


def test_an_interrupted_call_keeps_the_cause_that_the_adapter_last_gave(tmp_path):
    rig, seen = Rig(tmp_path, loop={"timeout": 0.5}), []

    def hang():
        rig.clock += 0.55
        rig.controller.link.interrupt(any_call=True)

    rig.at(10, LinkError("link 'plc' is down")).at(11, hang)
    rig.at(12, lambda: seen.append(rig.controller.link.problem)).run(20)
    assert seen == ["link 'plc' is down"]
