"""The text protocol, against fake instruments on pseudo-terminals."""

import itertools
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest
from pydantic import ValidationError

from adapters import LinkError, ReadingError, SetupError, Wiring
from adapters.links.text import audit
from adapters.serial_port.text import TextAdapter, TextConfig
from tests.adapters.serial_rigs import Device, instrument, wait_for

LONG, SHORT = 20.0, 0.15  # timeouts: one that must not run out, and one that may
KEYS = {"send": "VOLT {v:.3f}\n", "query": "MEAS1:POW?\n", "boot_time": 0}


def twice(setpoint):
    return 2 * setpoint[0]


@contextmanager
def link(port, outputs=(), **keys):
    keys = {key: value for key, value in (KEYS | keys).items() if value is not None}
    with closing(TextAdapter(TextConfig(port=port, **keys), Wiring(["v"], outputs))) as adapter:
        adapter.open()
        yield adapter


def readings(adapter, count, timeout=SHORT, start=1):
    """Cycles as the controller does, until `count` gave a reading: {setpoint: cost}."""
    taken, deadline = {}, time.monotonic() + 60
    for n in itertools.count(start):
        with suppress(LinkError, ReadingError):
            taken[n] = adapter.exchange(n, [n], timeout).cost
        assert time.monotonic() < deadline
        if len(taken) == count:
            return taken
    raise AssertionError


def miscredited(taken):
    return [n for n, cost in taken.items() if cost != 2 * n]


def test_the_rounded_value_is_sent_and_reported():
    with Device(instrument(twice)) as device, link(device.port, on_connect="SYST:REM") as adapter:
        reading = adapter.exchange(1, [1.23456], LONG)
        assert (reading.cost, reading.applied, adapter.resolution()) == (2.47, [1.235], [0.001])
        assert device.lines == ["SYST:REM", "VOLT 1.235", "MEAS1:POW?"]


def test_after_settling_it_only_queries():
    with Device(instrument(twice)) as device, link(device.port) as adapter:
        adapter.apply(1, [3], LONG)
        assert device.lines == ["VOLT 3.000", "MEAS1:POW?"]  # the reply shows that it arrived
        assert [adapter.exchange(seq, [3], LONG).cost for seq in (2, 3)] == [6, 6]
        assert adapter.exchange(4, [4], LONG).cost == 8
        assert device.lines[2:] == ["MEAS1:POW?", "MEAS1:POW?", "VOLT 4.000", "MEAS1:POW?"]


def test_a_reconnection_sends_the_greeting_and_the_setpoint_again(tmp_path):
    name = tmp_path / "tty"
    with Device(instrument(twice)) as first, Device(instrument(twice)) as second:
        name.symlink_to(first.port)
        with link(str(name), on_connect=["SYST:REM"]) as adapter:
            adapter.apply(1, [3], LONG)
            first.unplug()
            with pytest.raises(LinkError, match="lost"):
                adapter.exchange(2, [3], LONG)
            name.unlink()
            name.symlink_to(second.port)
            assert adapter.exchange(3, [3], LONG).cost == 6
            assert second.lines == ["SYST:REM", "VOLT 3.000", "MEAS1:POW?"]


def test_with_no_query_the_reply_to_send_is_the_reading():
    with Device(lambda line: f"{line}\r\n{2 * float(line[5:])} W\r\n") as device:  # noqa: SIM117
        with link(device.port, query=None) as adapter:
            adapter.apply(1, [3], LONG)
            assert [adapter.exchange(n, [n], LONG).cost for n in (3, 4)] == [6, 8]


@pytest.mark.parametrize(
    ("to_send", "to_query", "keys"),
    [
        ("{line}\r\n", "{line}\r\n{cost}\r\n", {}),
        ("{line}\r\n> ", "{line}\r\n{cost}\r\n> ", {}),
        ("{line} OK\r", "{line} {cost} W\r", {}),
        ("OK\n", "\0{cost} \xb5W\n", {}),
        ("{line}\n", "{line} {cost}\n", {"pattern": r"([\d.]+)"}),
        ("", "{line} {cost}\n", {"pattern": r"POW\? (\S+)"}),
        ("SET 1\n", "t=5 P={cost}\n", {"pattern": r"P=(\S+)"}),
        ("", "{cost}\x03", {"line_ending": "\x03"}),
    ],
)
def test_echoes_prompts_and_acknowledgements(to_send, to_query, keys):
    meter = instrument(twice, "{}")

    def answer(line):
        cost = meter(line)
        return (to_query if cost else to_send).format(line=line, cost=cost).encode("latin-1")

    with Device(answer) as device, link(device.port, **keys) as adapter:
        assert [adapter.exchange(n, [n], LONG).cost for n in (3, 4, 4)] == [6, 8, 8]


def test_an_acknowledgement_with_a_number_is_not_taken_for_the_cost():
    meter = instrument(twice)
    # It comes after the query. One that came before it would simply be dropped.
    with Device(lambda line: (cost := meter(line)) and f"SET 3\n{cost}") as device:  # noqa: SIM117
        with link(device.port) as adapter, pytest.raises(ReadingError, match="two replies"):
            adapter.exchange(1, [3], LONG)


def test_a_refused_setpoint_spoils_the_reading():
    meter = instrument(twice)
    with Device(lambda line: "ERR 2\n" if line == "VOLT 9.000" else meter(line)) as device:  # noqa: SIM117
        with link(device.port) as adapter:
            assert adapter.exchange(1, [3], LONG).cost == 6
            with pytest.raises(ReadingError, match="ERR 2"):
                adapter.exchange(2, [9], LONG)
            assert adapter.exchange(3, [4], LONG).cost == 8


@pytest.mark.parametrize(
    ("reply", "error", "message"),
    [
        ("9.91E37\n", ReadingError, "no reading"),
        ("1.5,2.5\n", ReadingError, "Set a 'pattern'"),
        ("1.5;", LinkError, "line_ending"),
        ("?CMD\r\n> ", LinkError, "It sent '.CMD'. Check the command"),
        ("> ", LinkError, "write_ending"),
        ("", LinkError, "raise the timeout"),
    ],
)
def test_failures_name_the_fix(reply, error, message):
    with Device(instrument(twice, reply)) as device, link(device.port) as adapter:  # noqa: SIM117
        with pytest.raises(error, match=message):
            adapter.exchange(1, [3], 0.6)


@pytest.mark.parametrize("fault", ["late", "very late", "overtaken", "lost", "cut", "slow twice"])
def test_no_reply_is_credited_to_a_later_setpoint(fault):
    meter, queries = instrument(twice), itertools.count(1)

    def answer(line):
        reply = meter(line)
        n = next(queries) if reply else 0
        if fault == "slow twice" and n in (3, 4):
            time.sleep(4 * SHORT)
        elif n == 3 and fault.endswith("late"):
            time.sleep(1.5 * SHORT if fault == "late" else 1.5)
        elif n == 3:
            if fault == "overtaken":
                threading.Timer(3 * SHORT, device.write, [reply.encode()]).start()
            return reply[:2] if fault == "cut" else None
        return reply

    with Device(answer) as device, link(device.port) as adapter:
        taken = readings(adapter, 10)
    assert not miscredited(taken)
    assert max(taken) > 10


def test_an_instrument_that_is_always_too_slow_gives_no_reading():
    def slow(setpoint):
        time.sleep(2.5 * SHORT)
        return twice(setpoint)

    with Device(instrument(slow)) as device, link(device.port) as adapter:
        for n in range(1, 13):
            with pytest.raises(LinkError):
                adapter.exchange(n, [n], SHORT)


def test_a_stray_reply_cannot_shift_the_readings_for_good(monkeypatch):
    monkeypatch.setattr(audit, "AUDIT_EVERY", 5)
    monkeypatch.setattr(audit, "AUDIT_PERIOD", 0)
    meter = instrument(twice)

    def answer(line):
        if reply := meter(line):
            time.sleep(0.02)
        return "0\n" if line == "VOLT 2.000" else reply

    with Device(answer) as device, link(device.port) as adapter:
        taken = readings(adapter, 20, LONG)
    assert max(miscredited(taken), default=0) <= 11


def test_an_instrument_that_was_switched_off_is_greeted_again():
    meter, remote = instrument(twice), threading.Event()

    def answer(line):
        if line == "SYST:REM":
            remote.set()
        return meter(line) if remote.is_set() else None

    with Device(answer) as device:  # noqa: SIM117
        with link(device.port, on_connect=["SYST:REM"], max_delay=0.3) as adapter:
            readings(adapter, 1)
            remote.clear()
            assert not miscredited(readings(adapter, 2, start=100))


def test_no_step_counts_as_sent_while_the_instrument_is_silent():
    with Device(instrument(twice)) as device, link(device.port) as adapter:
        adapter.exchange(1, [3], LONG)
        alive, device.answer = device.answer, lambda line: None
        with pytest.raises(LinkError):
            adapter.exchange(2, [3], SHORT)
        with pytest.raises(LinkError, match="no reply"):
            adapter.apply(3, [2], SHORT)
        device.answer = alive
        adapter.apply(4, [2], LONG)
        assert device.lines.count("VOLT 2.000") == 1
        assert not miscredited(readings(adapter, 2, start=5))


def test_a_board_that_resets_on_opening_misses_no_command():
    with Device(instrument(twice), boot=2.0, banner=b"\xff\xfe\nfirmware 1.2\n") as device:  # noqa: SIM117
        with link(device.port, boot_time=None) as adapter:
            adapter.apply(1, [3], LONG)
            assert (adapter.exchange(2, [3], LONG).cost, device.resets) == (6, 1)


def test_a_supply_and_a_meter():
    def measure(line):
        wait_for(lambda: len(supply.lines) == 2)
        return f"{2 * float(supply.lines[-1][5:])};41\r" if "?" in line else None

    with Device() as supply, Device(measure) as meter:
        keys = {
            "on_connect": ["OUTP ON"],
            "pattern": "(?P<cost>.+);(?P<heat>.+)",
            "meter": {"port": meter.port, "boot_time": 0, "on_connect": ["CONF"], "baudrate": 9600},
        }
        with link(supply.port, ["heat"], **keys) as adapter:
            reading = adapter.exchange(1, [3], LONG)
            assert (reading.cost, reading.outputs) == (6, {"heat": 41})
            assert (supply.lines, meter.lines) == (
                ["OUTP ON", "VOLT 3.000"],
                ["CONF", "MEAS1:POW?"],
            )
            meter.unplug()
            with pytest.raises(LinkError):
                adapter.exchange(2, [1], LONG)
            adapter.apply(3, [0], LONG)  # the way to safety needs no meter
            wait_for(lambda: supply.lines[-1] == "VOLT 0.000")


def test_a_busy_meter_frees_the_supply():
    with Device() as supply, Device() as meter, link(meter.port):
        config = TextConfig(port=supply.port, meter={"port": meter.port}, **KEYS)
        adapter = TextAdapter(config, Wiring(["v"]))
        with pytest.raises(SetupError, match="in use"):
            adapter.open()
        with link(supply.port):
            pass


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"send": r"VOLT {v}\n"}, "double quotes"),
        ({"pattern": "("}, "no regular expression"),
        ({"meter": {"port": "x"}}, "same port"),
        ({"meter": {"port": "y"}, "query": None}, "needs a 'query'"),
    ],
)
def test_bad_configs(keys, message):
    with pytest.raises(ValidationError, match=message):
        TextConfig(port="x", protocol="TEXT", **KEYS | keys)
