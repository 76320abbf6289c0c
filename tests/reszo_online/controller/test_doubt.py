"""Evidence that comes at an awkward time: within a measurement, late, or beside a fault."""

import numpy as np
import pytest

from adapters import LinkError, ReadingError
from reszo_online.command import Command
from reszo_online.journal import JournalError
from reszo_online.journal.writer import Journal
from tests.reszo_online.controller.test_evidence import HEAT, Actuator
from tests.reszo_online.rig import MAX_STEP, SAFE, inputs

FAR = [-1.0, -2.0]


def test_a_move_by_hand_during_settling_is_told_and_causes_no_bump(tmp_path):
    rig = Actuator(tmp_path, readback=True, loop={"settle": 0.5})
    rig.at(11, rig.move(FAR)).run(12)
    assert any("moved from outside" in text for text in rig.notices())
    rig.assert_no_jump()


def test_the_status_follows_the_plant_during_settling(tmp_path):
    rig, seen = Actuator(tmp_path, loop={"settle": 0.5}), []
    rig.at(range(2, 20, 2), lambda: seen.append((rig.controller.status.position, tuple(rig.x))))
    rig.run(10)
    assert all(shown == real for shown, real in seen)
    assert len(set(seen)) > 1


def test_an_average_that_ends_unsent_keeps_the_doubt_of_an_earlier_try(tmp_path):
    rig = Actuator(tmp_path, loop={"average": 3})
    rig.at(4, "lose").at(range(5, 8), LinkError("unplugged", sent=False)).run(2)
    assert rig.rows("lost")[0].delivered is None  # unknown, where 0 would be "certainly not"


@pytest.mark.parametrize("readback", [False, True])
def test_a_setpoint_that_the_journal_held_up_is_not_sent_to_a_plant_that_has_reset(
    tmp_path, monkeypatch, readback
):
    rig, sending = Actuator(tmp_path, readback, loop={"watchdog": 2.0}), Journal.sending

    def slow(journal, row):
        if len(rig.calls) == 10 and not rig.rows("interrupted"):
            rig.clock, rig.x = rig.clock + 3, SAFE
        sending(journal, row)

    monkeypatch.setattr(Journal, "sending", slow)
    rig.run(20)
    assert rig.rows("interrupted")
    rig.assert_no_jump()


def test_a_plant_whose_readback_has_failed_is_not_pulled_from_where_its_watchdog_put_it(tmp_path):
    rig = Actuator(tmp_path, readback=True, loop={"watchdog": 2.0})

    def fail():
        raise ReadingError("the encoder failed")

    def reset():
        rig.clock, rig.x, rig.where = rig.clock + 3, SAFE, fail

    assert rig.at(10, reset, "lose").run().state == "faulted"
    assert rig.x == SAFE
    rig.assert_no_jump()


@pytest.mark.parametrize("mishap", ["lose", "kill"])
def test_a_first_setpoint_with_no_answer_may_have_started_the_watchdog(tmp_path, mishap):
    rig = Actuator(tmp_path, loop={"watchdog": 2.0})
    rig.at(1, lambda: vars(rig).update(clock=3.0, x=SAFE), mishap)
    assert (rig.run(5) or rig.run(5)).cycles == 5
    rig.assert_no_jump()


def test_late_replies_take_the_plant_no_further_than_its_watchdog_lets_it_stay(tmp_path):
    rig = Actuator(tmp_path, loop={"watchdog": 0.5})

    def late(x):
        rig.obey(x)
        rig.controller.link.adapter.wiring.report_late(rig.calls[-1].seq - 1, None)
        rig.x = SAFE
        rig.deaf(x)

    rig.at(10, rig.set(behave=late)).at(40, "kill").run()
    rig.assert_no_jump()


def test_a_late_refusal_within_the_tolerance_confirms_no_step(tmp_path):
    rig = Actuator(tmp_path, inputs=inputs(resolution=MAX_STEP))

    def late(x):
        rig.controller.link.adapter.wiring.report_late(rig.calls[-1].seq - 1, rig.x)
        rig.steps.append(np.abs(np.subtract(x, rig.x)).max())
        rig.deaf(x)

    rig.at(10, "safe").at(11, rig.set(behave=late)).at(30, "kill").run()
    rig.assert_no_jump()


def test_a_refused_setpoint_is_not_repeated_on_the_way_to_safety(tmp_path):
    rig = Actuator(tmp_path, loop={"watchdog": 0.6, "period": 1.0})
    away = Command("revert", {"place": [3.0, -3.0]})
    rig.at(1, "pause").at(5, rig.set(behave=rig.refuse))
    rig.at(6, lambda: rig.controller.submit(away)).at(15, "safe").at(30, "kill").run()
    assert rig.sent("safe")
    assert all(a <= rig.x[0] and b >= rig.x[1] for a, b in rig.sent("safe"))


def test_no_cycle_begins_with_the_trip_sensor_out_of_sight(tmp_path):
    rig = Actuator(tmp_path, outputs=HEAT).at(1, "pause")
    rig.at(5, rig.set(heat=None), "resume").at(15, "kill").run()
    assert len({tuple(x) for x in rig.sent()[4:]}) == 1


def test_a_plant_is_not_brought_back_within_its_bounds_blind(tmp_path):
    rig = Actuator(tmp_path, readback=True, at=[5.0, 0.0], outputs=HEAT)
    rig.at(1, rig.set(heat=None)).at(10, "kill").run()
    assert rig.x == [5.0, 0.0]


def test_a_move_by_hand_counts_though_its_notice_cannot_be_written(tmp_path, monkeypatch):
    rig, event = Actuator(tmp_path, readback=True, loop={"period": 1.0}), Journal.event

    def failing(journal, kind, text):
        if "moved from outside" in text:
            raise JournalError("the disk is full")
        event(journal, kind, text)

    monkeypatch.setattr(Journal, "event", failing)
    assert rig.at(10, rig.move(FAR)).run().state == "faulted"
    rig.assert_no_jump()


def test_two_like_moves_by_hand_are_not_taken_for_an_offset(tmp_path):
    rig = Actuator(tmp_path, readback=True, loop={"period": 1.0})
    for call in (10, 20):
        rig.at(call, lambda: rig.move([rig.sent()[-1][0] - 1.5, rig.sent()[-1][1]])())
    rig.run(30)
    assert len(rig.rows("moved")) == 2
    rig.assert_no_jump()


def test_a_restart_confirms_no_position_before_the_plant_has_answered(tmp_path):
    rig = Actuator(tmp_path)
    assert rig.run(10).confirmed
    rig.after(1, rig.look).run(11)
    assert not rig.statuses[0].confirmed


def test_a_blind_search_stays_near_the_last_reading_though_a_reply_was_lost(tmp_path):
    rig = Actuator(tmp_path, readback=True, outputs=HEAT, inputs=inputs(max_step=0.05))
    rig.at(10, lambda: rig.obey(rig.sent()[-1]), "lose").at(11, rig.set(heat=None))
    rig.at(25, "kill").run()
    assert np.abs(np.subtract(rig.sent()[9:], rig.sent()[8])).max() <= 0.05 + 1e-12
