"""The EPICS link against EPICS Base's IOC, on both protocols."""

from functools import partial

import pytest

from adapters import LinkError, ReadingError, SetupError
from adapters.contract import PlantAbsent
from sim.servers.kinds import Ioc
from tests.adapters.links.served import LONG, SHORT, failure, first_reading, opened, single

pytestmark = pytest.mark.private_network

RECORDS = """
record(ao, "A") { field(VAL, 0) field(PINI, YES) }
record(ao, "MOVE") { field(VAL, 0) field(FLNK, "MOVING") }
record(calcout, "MOVING") { field(INPA, "MOVE") field(CALC, "A") field(ODLY, 0.1)
    field(OUT, "MOVED PP") }
record(ao, "MOVED") { field(VAL, 0) }
record(ao, "LIMITED") { field(VAL, 0) field(PINI, YES) field(DRVL, 0) field(DRVH, 50) }
record(ao, "NARROWED") { field(VAL, 0) field(PINI, YES) }
record(ao, "DISABLED") { field(VAL, 3) field(PINI, YES) field(DISP, 1) }
record(longout, "WHOLE") { field(VAL, 0) field(PINI, YES) }
record(bo, "SWITCH") { field(VAL, 0) field(PINI, YES) field(ZNAM, "off") field(ONAM, "on") }
record(ao, "DEADBAND") { field(VAL, 0) field(PINI, YES) field(MDEL, 100) field(ADEL, 100) }
record(ao, "HOT") { field(VAL, 0) field(PINI, YES) field(HIHI, 50) field(HHSV, MAJOR) }
record(calc, "SCANNED") { field(INPA, "A") field(CALC, "A") field(SCAN, ".1 second") }
record(waveform, "ARRAY") { field(NELM, 4) field(FTVL, DOUBLE) }
"""
IOC = partial(Ioc, protocol="ca", records=RECORDS)


@pytest.fixture(params=["ca", "pva"])
def ioc(request, serve):
    server = serve(IOC)
    server.protocol = request.param
    return server


def test_a_reading_follows_the_completion_of_the_put(ioc):
    with opened(single(ioc, "MOVE", "MOVED")) as adapter:
        assert [adapter.exchange(n, [n], LONG).cost for n in (1, 2)] == [1, 2]


def test_a_periodic_record_is_read_once_it_has_processed_again(ioc):
    with opened(single(ioc, "A", "SCANNED")) as adapter:
        assert [adapter.exchange(n, [n], LONG).cost for n in (1, 2, 3)] == [1, 2, 3]


def test_a_monitors_deadband_hides_nothing(ioc):
    with opened(single(ioc, "DEADBAND", "DEADBAND")) as adapter:
        assert [adapter.exchange(n, [n], LONG).cost for n in (1, 2)] == [1, 2]


def test_the_drive_limits_are_checked_against_the_config(ioc):
    with pytest.raises(SetupError, match="link 'plant': the device takes 'x' only from 0 to 50"):
        opened(single(ioc, "LIMITED", "A")).__enter__()


@pytest.mark.parametrize("keys", [{}, {"read": "NARROWED.OVAL"}])
def test_a_clamp_that_came_later_shows_in_the_position(ioc, keys):
    with (
        opened(single(ioc, "NARROWED.DRVH", "A")) as limit,
        opened(single(ioc, "NARROWED", "A", **keys)) as adapter,
    ):
        limit.apply(1, [40], LONG)
        applied = adapter.apply(1, [70], LONG)
        limit.apply(2, [0], LONG)
    assert applied == [40]


def test_a_record_that_ignores_the_put_is_not_taken_to_have_moved(ioc):
    with opened(single(ioc, "DISABLED", "A")) as adapter:
        if ioc.protocol == "pva":  # it reports success
            assert adapter.apply(1, [9], LONG) == [3]
            return
        error = failure(adapter.apply, [9], kind=ReadingError)
    assert "link 'plant', signal 'x': DISABLED refused the put" in str(error)
    assert (error.applied, error.sent) == ([3], [False])


def test_an_integer_record_gets_the_nearest_value(ioc):
    for pv, value, held in ("WHOLE", 2.7, 3), ("SWITCH", 0.7, 1):
        with opened(single(ioc, pv, pv, max=3)) as adapter:
            reading = adapter.exchange(1, [value], LONG)
        assert (reading.cost, reading.applied) == (held, [held])


def test_a_record_that_never_processed_is_no_reading(ioc):
    with opened(single(ioc, "A", "NEVER")) as adapter:
        error = failure(adapter.exchange, [1], kind=ReadingError)
    assert "NEVER has severity INVALID" in str(error) and "never processed" in str(error)
    assert error.cost is None


def test_a_lesser_alarm_is_a_reading_unless_it_is_rejected(ioc):
    with opened(single(ioc, "HOT", "HOT")) as adapter:
        assert adapter.exchange(1, [60], LONG).cost == 60
    with opened(single(ioc, "HOT", {"pv": "HOT", "reject": "major"})) as adapter:
        assert "HOT has severity MAJOR" in str(failure(adapter.exchange, [60], kind=ReadingError))


def test_an_array_is_refused(ioc):
    with pytest.raises(SetupError, match=r"ARRAY cannot be used: .* not one number"):
        opened(single(ioc, "A", "ARRAY")).__enter__()


def test_a_pv_that_is_absent_keeps_no_other_from_being_written(ioc):
    config = single(ioc, "X0", "A")
    config["inputs"].append({"name": "z", "start": 0, "write": "TYPO"})
    with opened(config) as adapter:
        for value in (7, 6, 5):
            error = failure(adapter.apply, [value, 7], 3 * SHORT, PlantAbsent)
            assert (error.applied[0], error.sent) == (value, [True, False])
    assert "no IOC answers for TYPO" in str(error)


def test_a_restart_is_reported_and_the_reset_setpoint_is_read(ioc):
    with opened(single(ioc, "A", "A")) as adapter:
        adapter.apply(1, [5], LONG)
        ioc.stop()
        ioc.start()
        assert failure(adapter.exchange, [5], 4 * SHORT, LinkError).cost is None
        assert adapter.read_position(2, LONG) == [0]
        assert first_reading(adapter, [6]).cost == 6
