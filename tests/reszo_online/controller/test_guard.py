"""The guard sees every reading, in every state."""

import math

import pytest

from adapters import LinkError, Reading, ReadingError
from tests.reszo_online.rig import OPTIMUM, SAFE, Rig, bowl

HOT = {"heat": 200.0}
HOLDS = {"running": [], "paused": ["pause"], "safe": ["safe"], "verifying": ["verify"]}


def heated(folder, **tables):
    rig = Rig(folder, outputs=[{"name": "heat", "trip": 80}], **tables)
    rig.read = lambda x: Reading(bowl(x), {"heat": 20.0})
    return rig


@pytest.mark.parametrize("state", HOLDS)
@pytest.mark.parametrize("how", ["beside an error", "partial", "over range", "late"])
def test_any_reading_trips_in_any_state(tmp_path, state, how):
    rig = heated(tmp_path)
    mishap = {
        "beside an error": ReadingError("overtemperature", HOT),
        "partial": LinkError("the second meter is silent", HOT),
        "over range": Reading(1.0, {"heat": math.inf}),
        "late": lambda: rig.controller.link.adapter.wiring.report_stray(HOT, None),
    }[how]
    status = rig.at(10, *HOLDS[state]).at(40, mishap).at(80, "stop").run()
    assert rig.calls[39].state == state
    assert (status.state, rig.sent()[-1]) == ("tripped", SAFE)
    assert rig.calls[40].state == "tripped"


def test_over_range_away_from_the_trip_is_only_unusable(tmp_path):
    status = heated(tmp_path).at(10, Reading(1.0, {"heat": -math.inf})).run(20)
    assert (status.state, status.skipped) == ("finished", 1)


@pytest.mark.parametrize("state", HOLDS)
@pytest.mark.parametrize("mishap", [Reading(1.0), "error", "lose"])
def test_a_blind_trip_sensor_is_a_fault_in_any_state(tmp_path, state, mishap):
    rig = heated(tmp_path, loop={"max_unusable": 3, "max_silence": 2})
    status = rig.at(10, *HOLDS[state]).at(range(40, 44), mishap).run()
    assert (status.state, rig.sent()[-1]) == ("faulted", SAFE)


def test_safe_during_a_fault_outlasts_the_restart(tmp_path):
    rig = Rig(tmp_path, loop={"max_unusable": 2}).at([20, 21], "error").at(24, "safe")
    assert rig.run().state == "faulted"
    before = len(rig.calls)
    rig.after(10, "stop").run()
    assert rig.sent()[before:] == [SAFE] * 10


@pytest.mark.parametrize("clear", ["resume", "fresh"])
def test_what_clears_a_trip_names_it(tmp_path, clear):
    rig = heated(tmp_path).at(10, Reading(1.0, HOT)).at(40, "stop")
    rig.run()
    rig.after(1, "resume" if clear == "resume" else lambda: None).run(20, fresh=clear == "fresh")
    assert any("cleared" in text and "heat read 200" in text for _, text in rig.events())
    rig.assert_limits_held()


def test_a_resume_that_was_sent_before_a_trip_does_not_clear_it(tmp_path):
    rig = heated(tmp_path)
    status = rig.at(10, rig.command("resume"), Reading(1.0, HOT)).at(40, "stop").run()
    assert (status.state, rig.answers[0].obeyed) == ("tripped", False)


def test_a_command_that_has_waited_too_long_never_runs(tmp_path):
    rig = Rig(tmp_path).at(5, "pause")
    rig.at(10, rig.command("resume"), lambda: setattr(rig, "clock", rig.clock + 600), "lose")
    rig.at(20, "stop").run()
    assert "expired" in rig.answers[0].text
    assert {call.state for call in rig.calls[5:20]} == {"paused"}


def test_the_readings_of_a_hold_are_journalled_ever_more_thinly(tmp_path):
    rig = heated(tmp_path).at(10, Reading(1.0, HOT)).at(1200, "stop")
    rig.read = lambda x: Reading(bowl(x), {"heat": 70.0 - rig.clock / 100})
    rig.run()
    cooling = [row.outputs["heat"] for row in rig.rows("hold")]
    assert 100 < len(cooling) < 150
    assert cooling == sorted(cooling, reverse=True)
    assert cooling[-1] < 67.2


def gated(folder, **tables):
    outputs = [{"name": "beam", "require": [0.5, math.inf]}, {"name": "heat", "trip": 80}]
    rig = Rig(folder, outputs=outputs, **tables)
    rig.read = lambda x: Reading(bowl(x), {"beam": 1.0, "heat": 20.0})
    return rig


DARK = {"beam": 0.0, "heat": 20.0}


@pytest.mark.parametrize("dark", [Reading(1e6, DARK), ReadingError("no beam", DARK)])
@pytest.mark.parametrize("loop", [{}, {"average": 2}])
def test_a_closed_gate_holds_learns_nothing_and_opens_by_itself(tmp_path, dark, loop):
    rig, seen = gated(tmp_path, loop=loop), []
    rig.at(100, lambda: seen.append(rig.controller.status)).at(range(41, 140), dark)
    status = rig.run(150)
    assert (seen[0].state, seen[0].reason) == ("waiting", "beam must be at least 0.5")
    assert rig.sent()[60:139] == [rig.sent()[60]] * 79
    assert rig.sent()[60] == pytest.approx(seen[0].estimate, abs=0.25)
    assert max(row.cost for row in rig.rows("ok")) < 10
    assert (status.state, status.skipped) == ("finished", 0)
    assert status.estimate == pytest.approx(OPTIMUM, abs=0.01)
    rig.assert_limits_held()


def test_a_closed_gate_refuses_a_verification_and_delays_one_that_has_begun(tmp_path):
    rig, seen = gated(tmp_path), []
    rig.at([*range(20, 40), *range(70, 90)], Reading(1.0, DARK))
    rig.at(30, rig.command("verify")).at(60, rig.command("verify"))
    status = rig.at(85, lambda: seen.append(rig.controller.status)).run(100)
    assert [answer.obeyed for answer in rig.answers] == [False, True]
    assert "beam must be at least 0.5" in rig.answers[0].text
    assert seen[0].state == "verifying" and "beam must be at least 0.5" in seen[0].reason
    assert status.gain["low"] > 0


def test_a_closed_gate_stops_no_trip(tmp_path):
    rig = gated(tmp_path).at(range(20, 30), Reading(1.0, DARK)).at(30, Reading(1.0, DARK | HOT))
    assert rig.at(70, "stop").run().state == "tripped"
