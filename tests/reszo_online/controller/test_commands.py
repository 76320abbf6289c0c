"""Pause, resume, safe and stop, as the plant sees them."""

import numpy as np
import pytest

from tests.reszo_online.rig import SAFE, Rig, inputs


def test_pause_holds_the_estimate_and_keeps_sending_it(tmp_path):
    rig = Rig(tmp_path).at(20, "pause").at(40, "stop")
    status = rig.run()
    assert status.cycles == 20
    assert rig.sent()[20:] == [list(status.estimate)] * 20
    assert np.diff([call.time for call in rig.calls[21:]]) == pytest.approx(0.25, abs=0.01)
    assert len(rig.rows("hold")) == 5  # one a second, at first
    rig.assert_limits_held()


@pytest.mark.parametrize("command", ["pause", "safe"])
def test_resume_has_no_bump_and_forgets_nothing(tmp_path, command):
    (tmp_path / "plain").mkdir()
    plain = Rig(tmp_path / "plain")
    plain.run(80)
    rig = Rig(tmp_path).at(50, command).at(90, "resume")
    rig.run(80)
    assert rig.used() == plain.used()
    rig.assert_limits_held()


def test_safe_ramps_there_and_an_input_with_no_safe_value_holds(tmp_path):
    tables = inputs()
    del tables[1]["safe"]
    rig = Rig(tmp_path, inputs=tables).at(10, "safe").at(50, "stop")
    status = rig.run()
    assert rig.sent()[-1] == [SAFE[0], rig.used()[-1][1]]
    assert (status.state, status.cycles) == ("stopped", 10)
    rig.assert_limits_held()


def test_pause_does_not_take_a_plant_off_its_safe_values(tmp_path):
    rig = Rig(tmp_path).at(5, "safe").at(40, "pause").at(60, "stop")
    rig.run()
    assert rig.sent()[39:] == [SAFE] * 21


def test_a_stop_during_the_ramp_to_safe_finishes_that_ramp(tmp_path):
    rig = Rig(tmp_path).at(5, "safe").at(7, "stop")
    rig.run()
    assert rig.sent()[-1] == SAFE


@pytest.mark.parametrize(("command", "state"), [("pause", "paused"), ("safe", "safe")])
@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_hold_outlasts_a_restart(tmp_path, command, state, ending):
    rig = Rig(tmp_path).at(10, command).at(13, ending)
    rig.run(30)
    before = len(rig.calls)
    assert rig.after(30, "resume").run(30).cycles == 30
    assert {call.state for call in rig.calls[before : before + 30]} == {state}
    rig.assert_limits_held()


def test_a_command_cuts_a_long_settling_short(tmp_path):
    rig = Rig(tmp_path, loop={"settle": 3600}, inputs=inputs(max_step=None))
    rig.at(1, "safe").at(2, "stop").run()
    assert rig.calls[1].setpoint == SAFE
    assert rig.clock < 2
    assert [row.status for row in rig.rows()] == ["interrupted", "ramp"]


def test_commands_and_changes_of_state_are_journalled(tmp_path):
    rig = Rig(tmp_path).at(5, "pause").at(8, "resume").at(12, "stop")
    rig.run()
    assert [text if kind == "command" else kind for kind, text in rig.events()] == [
        *("start", "pause", "paused", "resume", "returning", "running"),
        *("stop", "stopping", "stopped"),
    ]
