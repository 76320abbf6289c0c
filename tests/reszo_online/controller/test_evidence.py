"""The position is what the evidence says, and `max_step` counts from it."""

import numpy as np
import pytest

from adapters import LinkError, Reading, ReadingError
from tests.reszo_online.rig import MAX_STEP, OPTIMUM, SAFE, START, Rig, bowl, inputs

HEAT = [{"name": "heat", "trip": 80}]


class Actuator(Rig):
    """A plant that keeps its true position, and can be stuck, deaf or moved by hand."""

    def __init__(self, folder, readback=False, at=START, **tables):
        super().__init__(folder, **tables)
        self.x, self.steps, self.statuses = list(at), [0.0], []
        self.behave, self.heat = self.obey, 20.0
        self.read = lambda x: self.behave(x)
        if readback:
            self.where = lambda: self.x

    def obey(self, x):
        self.steps.append(np.abs(np.subtract(x, self.x)).max())
        self.x = list(x)
        return Reading(bowl(x), {} if self.heat is None else {"heat": self.heat})

    def stuck(self, x):
        return Reading(bowl(self.x), applied=self.x)

    def refuse(self, x):
        raise ReadingError("in local mode", applied=self.x)

    def fail(self, x):
        raise ReadingError("in local mode")

    def deaf(self, x):
        self.clock += 1.0
        raise LinkError("no reply")

    def move(self, place):
        """An action: someone moves the plant, just after it has answered."""

        def act():
            reading, self.x = self.obey(self.sent()[-1]), place
            return reading

        return act

    def set(self, **attributes):
        return lambda: vars(self).update(attributes)

    def look(self):
        self.statuses.append(self.controller.status)

    def notices(self):
        return [text for kind, text in self.events() if kind == "notice"]

    def assert_no_jump(self):
        assert max(self.steps) <= MAX_STEP + 1e-12


@pytest.mark.parametrize("how", ["stuck", "refuse", "deaf"])
def test_a_plant_that_does_not_follow_is_not_called_safe_and_does_not_jump_later(tmp_path, how):
    rig = Actuator(tmp_path, loop={"period": 0.1})
    rig.at(20, rig.set(behave=getattr(rig, how)), "safe").at(90, rig.look)
    rig.at(91, rig.set(behave=rig.obey)).at(140, rig.look, "stop").run()
    assert [(s.state, s.ramping) for s in rig.statuses] == [("safe", True), ("safe", False)]
    assert rig.x == SAFE
    rig.assert_no_jump()


def test_the_input_that_does_not_follow_is_named(tmp_path):
    rig = Actuator(tmp_path, loop={"period": 0.1})
    rig.at(20, rig.set(behave=rig.stuck), "safe").at(90, "kill").run()
    assert any("does not follow its setpoints: a is at" in text for text in rig.notices())


def test_a_plant_that_was_only_silent_is_not_said_to_ignore_its_setpoints(tmp_path):
    rig = Actuator(tmp_path, loop={"period": 0.1})
    rig.at(20, "safe").at(range(23, 40), "lose").at(90, "kill").run()
    assert rig.sent()[-1] == SAFE
    assert not any("does not follow" in text for text in rig.notices())


def test_refusals_that_end_in_a_fault_cause_no_jump_in_the_next_run(tmp_path):
    rig = Actuator(tmp_path)
    assert rig.at(20, rig.set(behave=rig.refuse)).run().ramping
    rig.behave = rig.obey
    assert rig.run(60).state == "finished"
    rig.assert_no_jump()


def test_bare_errors_do_not_keep_a_plant_from_safety_and_prove_no_arrival(tmp_path):
    rig = Actuator(tmp_path)
    status = rig.at(20, rig.set(behave=rig.fail)).run()
    assert rig.sent()[-1] == SAFE
    assert (status.state, status.ramping, status.confirmed) == ("faulted", True, False)


@pytest.mark.parametrize("ending", [None, "stop"])
def test_with_a_blind_trip_sensor_a_restart_stays_at_the_safe_values(tmp_path, ending):
    rig = Actuator(tmp_path, outputs=HEAT)
    assert rig.at(20, rig.set(heat=None)).run().state == "faulted"
    before = len(rig.calls)
    rig.after(2, *[ending] * bool(ending)).run()
    assert {tuple(x) for x in rig.sent()[before - 1 :]} == {tuple(SAFE)}


@pytest.mark.parametrize("readback", [False, True])
def test_after_the_plants_watchdog_has_acted_it_ramps_back_from_safe(tmp_path, readback):
    rig = Actuator(tmp_path, readback, loop={"watchdog": 2.0})
    rig.at(30, rig.set(behave=rig.deaf)).at(32, rig.set(x=SAFE))
    rig.at(33, rig.set(behave=rig.obey))
    assert rig.run(200).estimate == pytest.approx(OPTIMUM, abs=0.02)
    assert rig.rows("moved" if readback else "watchdog")
    rig.assert_no_jump()


def test_a_watchdog_that_acted_while_no_controller_ran_is_reckoned_with(tmp_path):
    rig = Actuator(tmp_path, loop={"watchdog": 2.0})
    rig.at(30, "kill").run()
    rig.clock, rig.x = rig.clock + 60, SAFE
    assert rig.run(60).state == "finished"
    assert len(rig.rows("watchdog")) == 1
    rig.assert_no_jump()


@pytest.mark.parametrize("loop", [{"period": 10}, {"settle": 10}])
def test_the_watchdog_is_fed_during_a_long_cycle(tmp_path, loop):
    rig = Actuator(tmp_path, loop=loop | {"watchdog": 2.0})
    assert rig.run(5).cycles == 5
    assert np.diff([call.time for call in rig.calls]).max() < 1.0
    assert not rig.rows("watchdog")


@pytest.mark.parametrize("start", [None, 1.0])
def test_a_new_run_begins_where_the_plant_says_that_it_is(tmp_path, start):
    rig = Actuator(tmp_path, readback=True, at=[-1.0, 2.5], inputs=inputs(start=start))
    assert rig.run(30).start == (-1.0, 2.5)
    rig.assert_no_jump()


@pytest.mark.parametrize("when", ["running", "paused", "between runs"])
def test_a_move_by_hand_is_told_and_causes_no_bump(tmp_path, when):
    rig = Actuator(tmp_path, readback=True, loop={"period": 1.0})
    if when == "between runs":
        rig.run(30)
        rig.x = [-1.0, -2.0]
    elif when == "paused":
        rig.at(30, "pause").at(40, rig.move([-1.0, -2.0])).at(50, "resume")
    else:
        rig.at(30, rig.move([-1.0, -2.0]))
    assert rig.run(200).estimate == pytest.approx(OPTIMUM, abs=0.05)
    assert any("moved from outside (a is at -1, not" in text for text in rig.notices())
    rig.assert_no_jump()


def test_a_plant_that_is_moved_while_safe_is_brought_back(tmp_path):
    rig = Actuator(tmp_path, readback=True).at(10, "safe")
    rig.at(40, rig.move([0.0, 0.0])).at(70, "stop").run()
    assert rig.x == SAFE
    rig.assert_no_jump()


def test_a_readback_with_an_offset_neither_drags_the_plant_nor_spoils_the_search(tmp_path):
    rig = Actuator(tmp_path, method={"seed": 1})
    rig.behave = lambda x: Reading(rig.obey(x).cost, applied=[x[0] + 0.3, x[1]])
    assert rig.run(150).estimate == pytest.approx(OPTIMUM, abs=0.02)
    rig.assert_no_jump()


def test_late_replies_are_enough_to_reach_the_safe_values(tmp_path):
    rig = Actuator(tmp_path)

    def late(x):
        rig.obey(x)
        rig.controller.link.adapter.wiring.report_late(rig.calls[-1].seq - 1, None)
        rig.deaf(x)

    rig.at(20, rig.set(behave=late), "safe").at(120, "kill").run()
    assert rig.x == SAFE
    rig.assert_no_jump()
