"""Text instruments as they are, each from a config alone, on a pseudo-terminal."""

import math
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from adapters import ExchangeError, LinkError, ReadingError
from reszo_online.config import ConfigError
from tests.adapters.links.served import LONG, SHORT, built, failure, first_reading, opened
from tests.adapters.serial_rigs import Device, wait_for

# The first reading listens for a second reply for a share of this, so it is not long.
TIME = 3.0


def config(port, link=None, write="V {value:.1f}", read="M?", count=1, **tables):
    inputs = [
        {"name": f"v{i}", "start": 0, "min": -50, "max": 50}
        | {"write": write.replace("#", str(i)) if isinstance(write, str) else write}
        for i in range(count)
    ]
    links = {"rig": {"type": "serial", "port": port, **(link or {})}}
    return {"links": links, "inputs": inputs, "objective": {"read": read}, **tables}


@contextmanager
def rig(answer, **keys):
    with Device(answer) as device, opened(config(device.port, **keys)) as adapter:
        adapter.device = device
        yield adapter


def supply(reply="{:.1f}\n", ack=""):
    """It takes `V 1.5`, and answers any other line with twice that."""
    at = [0.0]

    def answer(line):
        if not line.startswith("V "):
            return reply.format(2 * at[0])
        at[0] = float(line[2:].partition(";")[0])
        return ack

    return answer


def costs(adapter, values=(1, 2, 3)):
    return [adapter.exchange(n, [value], TIME).cost for n, value in enumerate(values)]


def test_a_gap_keeps_lines_apart(monkeypatch):
    from adapters.serial_port.port import Port

    sent, write = [], Port.write
    monkeypatch.setattr(
        Port, "write", lambda *a: (sent.append((time.monotonic(), a[1])), write(*a))
    )
    keys = {"write": "V# {value:.1f}\nGO#", "count": 2}
    with rig(lambda line: "1\n" * ("?" in line), link={"gap": 0.02}, **keys) as adapter:
        adapter.exchange(1, [1, 2], TIME)
        assert not adapter.hazards()
    times, lines = zip(*sent, strict=True)
    assert lines == (b"V0 1.0\n", b"GO0\n", b"V1 2.0\n", b"GO1\n", b"M?\n")
    assert min(b - a for a, b in zip(times, times[1:], strict=False)) >= 0.02  # noqa: RUF007
    assert "Some instruments drop such lines" in built(config("x", **keys)).hazards()[0]


def test_a_dropped_line_shows_in_the_readback():
    at = {"V0": "0", "V1": "0"}

    def answer(line):
        if line.startswith("V0 "):
            at["V0"] = line[3:]
        return at.get(line[:-1], "1") + "\n" if line.endswith("?") else None

    with Device(answer) as device:
        tables = config(device.port, write="V# {value:.1f}", count=2)
        for i, table in enumerate(tables["inputs"]):
            table["read"] = f"V{i}?"
        with opened(tables) as adapter:
            assert adapter.apply(1, [1, 2], TIME) == [1, 0]


def test_a_small_buffer_never_holds_more_than_one_acknowledged_line():
    waiting = []

    def answer(line):
        time.sleep(0.005)
        waiting.append(len(adapter.device.lines) - len(waiting))
        return "7\n" if "?" in line else "OK\n"

    with rig(answer, link={"ack": "OK"}, write="VOLTAGE# {value:.6f}", count=6) as adapter:
        assert adapter.exchange(1, range(6), TIME).cost == 7
    assert waiting == [1] * 7


def test_replies_with_no_ending():
    with rig(supply("{:.3f}"), link={"reply_gap": 0.05}) as adapter:
        assert costs(adapter) == [2, 4, 6]
    with rig(supply("{:.3f}")) as adapter:
        assert "set reply_gap" in str(failure(adapter.exchange, [1], 2 * SHORT, LinkError))


def test_commands_with_no_ending():
    with Device() as device:
        link = {"write_ending": "", "assume_delivery": True}
        tables = config(device.port, link, "V{value:.0f};", objective={"expression": "v0"})
        with opened(tables) as adapter:
            adapter.apply(1, [1], TIME)
            adapter.apply(2, [2], TIME)
        with opened(
            tables | {"links": {"rig": tables["links"]["rig"] | {"write_ending": "\r"}}}
        ) as adapter:
            adapter.apply(3, [3], TIME)
        assert wait_for(lambda: device.lines) == ["V1;V2;V3;"]


def test_a_stream_of_blocks_gives_each_setpoint_its_own_reading():
    at, stop = [0], threading.Event()

    def stream():
        while not stop.is_set():
            power = 2 * at[0]  # measured well before it is sent
            stop.wait(0.04)
            adapter.device.write(f"V\t52710\r\nPPV\t{power}\r\nERR\t0\r\n".encode())

    def answer(line):
        at[0] = int(float(line[2:]))

    with rig(answer, link={"stream": True}, read={"pattern": r"^PPV\t(\d+)"}) as adapter:
        (thread := threading.Thread(target=stream)).start()
        try:
            assert costs(adapter, range(1, 6)) == [2, 4, 6, 8, 10]
        finally:
            stop.set()
            thread.join()


def test_a_stream_that_the_config_does_not_mention_is_never_learnt_from():
    with rig(lambda line: "600\r\n601\r\n" * ("?" in line)) as adapter:
        for _ in range(3):
            assert "set 'stream'" in str(failure(adapter.exchange, [1], TIME, ReadingError))


@pytest.mark.parametrize(
    "keys", [{"write": "V {value:.1f};*OPC?"}, {"link": {"ack": "1"}}], ids=["opc", "ack"]
)
def test_the_answer_to_a_command_is_no_cost(keys):
    with rig(supply(ack="1\n"), **keys) as adapter:
        assert costs(adapter) == [2, 4, 6]


def test_an_answer_to_a_command_that_is_not_declared_names_the_key():
    with rig(supply(ack="1\n")) as adapter:
        for value in (3, 4, 5):
            try:
                assert adapter.exchange(value, [value], TIME).cost == 2 * value
            except ReadingError as error:
                assert "set 'ack'" in str(error)


def test_another_answer_than_the_acknowledgement_is_a_refusal():
    with rig(supply(ack="E02\n"), link={"ack": "OK"}) as adapter:
        error = failure(adapter.apply, [1], TIME, ReadingError)
    assert str(error) == "link 'rig', signal 'v0': it answers 'V 1.0' with 'E02'"
    assert math.isnan(error.applied[0])


def test_a_status_line_is_ambiguous_until_a_pattern_settles_it():
    reply = "0\r{:.1f}E0,VDC,NORMAL,NONE\r"
    with rig(supply(reply)) as adapter:
        for _ in range(2):
            assert "'pattern'" in str(failure(adapter.exchange, [3], TIME, ReadingError))
    with rig(supply(reply), read={"query": "QM\r", "pattern": "^([^,]+),VDC"}) as adapter:
        assert costs(adapter) == [2, 4, 6]


def test_packed_digits():
    read = {"query": "GETD\r", "pattern": r"^\d{4}(\d{4})\d$", "factor": 0.01}
    with rig(supply("0100{:02.0f}000\rOK\r", "OK\r"), read=read) as adapter:
        assert costs(adapter) == [2, 4, 6]


def test_signed_hexadecimal_both_ways():
    read = {"query": "0gp", "pattern": "^0PO(.{8})$", "notation": "signed_hex"}

    def answer(line):
        return f"0PO{adapter.device.lines[-2][3:]}\r\n" if line == "0gp" else None

    with rig(answer, write="0ma{value:08X}", read=read) as adapter:
        assert costs(adapter, [-20, 20]) == [-20, 20]
        assert adapter.device.lines[0] == "0maFFFFFFEC"
    with pytest.raises(ConfigError, match="holds -8 to 7"):
        built(config("x", write="{value:01X}"))


@pytest.mark.parametrize(("word", "cost"), [("ovf", math.inf), ("-OL", -math.inf), ("---", None)])
def test_a_word_for_a_bad_reading_is_a_reply(word, cost):
    with rig(supply(f"{word}\r\n"), link={"no_reading": "---"}) as adapter:
        error = failure(adapter.exchange, [1], TIME, ReadingError)
    assert (error.cost, error.applied, word in str(error)) == (cost, [1], True)


@pytest.mark.parametrize(
    "keys", [{"link": {"done": "MD?"}}, {"write": {"command": "V {value}", "done": "MD?"}}]
)
def test_a_slow_move_is_polled_until_it_is_done(keys):
    meter, polls = supply(), iter("0001")
    with rig(lambda s: next(polls, "0") + "\n" if s == "MD?" else meter(s), **keys) as adapter:
        assert adapter.exchange(1, [3], TIME).cost == 6
        assert adapter.device.lines == ["V 3.0", *["MD?"] * 4, "M?"]
        error = failure(adapter.apply, [4], 3 * SHORT)
    assert "'v0': it has not finished" in str(error) and math.isnan(error.applied[0])


def test_two_values_of_one_reply_are_multiplied():
    read = {"query": "read", "pattern": r"read (?P<amps>\d+) (?P<volts>\d+)", "factor": 0.001}
    tables = {
        "outputs": [{"name": "amps", "read": read}, {"name": "volts", "read": read}],
        "objective": {"expression": "amps * volts"},
    }
    with rig(supply("read {:.0f}00 19000\r\n"), **tables) as adapter:
        assert costs(adapter) == pytest.approx([3.8, 7.6, 11.4])
        assert adapter.device.lines.count("read") == 3


@pytest.mark.parametrize(
    ("query", "fine", "refused"),
    [("SYST:ERR?", '+0,"No error"', '-222,"Data out of range"'), ("*ESR?", "0", "16")],
)
def test_a_refusal_that_shows_only_in_the_error_queue(query, fine, refused):
    meter, errors = supply(), [refused]  # one is left from before

    def answer(line):
        if line == query:
            return f"{errors.pop() if errors else fine}\n"
        return errors.append(refused) if line == "V 9.0" else meter(line)

    with rig(answer, link={"error_query": query}) as adapter:
        assert costs(adapter, [1]) == [2]
        error = failure(adapter.exchange, [9], TIME, ReadingError)
        assert refused in str(error) and math.isnan(error.applied[0])
        assert costs(adapter, [2]) == [4]


@pytest.mark.parametrize("reply", ["9.9E37;200\n", "ERR 7 overtemperature\n1.5;200\n"])
def test_an_output_reaches_the_trips_though_the_cost_is_unusable(reply):
    read = {"query": "M?", "pattern": "(?P<cost>[^;]+);(?P<heat>.+)"}
    with rig(supply(reply), read=read, outputs=[{"name": "heat", "read": read}]) as adapter:
        error = failure(adapter.exchange, [1], TIME, ReadingError)
    assert {"heat": 200} in [error.outputs, *(outputs for outputs, _ in adapter.strays)]


def test_steps_down_a_pulled_cable_are_neither_confirmed_nor_piled_up():
    with rig(meter := supply()) as adapter:
        adapter.apply(1, [5], TIME)
        adapter.device.answer = lambda line: None
        errors = [failure(adapter.apply, [value], SHORT) for value in (4, 3, 2)]
        assert [error.sent for error in errors] == [[True], [False], [False]]
        assert all(math.isnan(error.applied[0]) for error in errors)
        adapter.device.answer = meter
        assert first_reading(adapter, [4]).cost == 8
        assert not {"V 3.0", "V 2.0"} & set(adapter.device.lines)


def test_a_late_reply_to_one_query_is_not_taken_for_anothers():
    gate = threading.Event()

    def answer(line):
        gate.wait(LONG)
        return {"M?": "1\n", "T?": "2\n"}.get(line)

    with rig(answer, outputs=[{"name": "heat", "read": "T?"}]) as adapter:
        gate.set()
        adapter.exchange(1, [0], TIME)
        gate.clear()
        for _ in range(3):
            with suppress(ExchangeError):
                adapter.exchange(2, [0], SHORT)
        gate.set()
        reading = first_reading(adapter, [0])
    assert (reading.cost, reading.outputs) == (1, {"heat": 2})
    assert all(cost in (None, 1) and out.get("heat", 2) == 2 for out, cost in adapter.strays)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"write": "V {v0}"}, "write .value. in place of .v0."),
        ({"write": "V 1"}, "never sets"),
        ({"read": {"pattern": "x"}}, "set stream = true"),
        ({"read": {"query": "M?", "pattern": "(.)(.)"}}, "which group"),
        ({"read": {"query": "M?", "pattern": "("}}, "no regular expression"),
        ({"link": {"write_ending": r"\r\n"}}, "double quotes"),
        ({"link": {"write_ending": "CR+LF"}}, r'Write "\\r\\n"'),
        ({"link": {"line_ending": "<cr>"}}, r'Write "\\r"'),
    ],
)
def test_bad_configs(keys, message):
    with pytest.raises(ConfigError, match=message):
        built(config("x", **keys))
