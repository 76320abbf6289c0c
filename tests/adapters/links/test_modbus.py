"""The Modbus link against libmodbus, on TCP and on RTU."""

import logging
import math
import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters import LinkError, ReadingError
from adapters.links.modbus.registers import Encoding, Point, blocks
from reszo_online.config import ConfigError
from sim.servers import SERVERS
from sim.servers.plant import LOCKED
from tests.adapters.links.served import (
    LONG,
    SHORT,
    built,
    failure,
    first_reading,
    opened,
    single,
    tables,
)

MIRROR = 200  # from here on, the input registers show the holding registers


@pytest.fixture(scope="module", params=["modbus-tcp", "modbus-rtu"])
def kind(request):
    return request.param


@pytest.fixture
def server(serve, kind):
    return serve(SERVERS[kind])


@pytest.fixture
def requests(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("adapters.trace"), "propagate", True)
    caplog.set_level(logging.DEBUG, "adapters.trace")
    return lambda: sum(line.startswith("plant >") for line in caplog.messages)


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        ({"type": "int16"}, -20, [0xFFEC]),
        ({"function": 6}, 65535, [0xFFFF]),
        ({"swap_bytes": True}, 0x1234, [0x3412]),
        ({"type": "int16", "factor": 0.1, "offset": -40}, 21.5, [615]),
        ({"type": "int32"}, -70000, [0xFFFE, 0xEE90]),
        ({"type": "uint32", "word_order": "low_first"}, 70000, [0x1170, 0x0001]),
        ({"type": "float32"}, 3.140625, [0x4049, 0]),
        ({"type": "int64"}, -2, [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE]),
        ({"type": "uint64"}, 2**48 + 5, [1, 0, 0, 5]),
        ({"type": "float64", "word_order": "low_first"}, 1.5, [0, 0, 0, 0x3FF8]),
    ],
)
def test_each_type_reaches_the_registers_and_comes_back(server, keys, value, words):
    write = {"address": MIRROR} | keys
    read = {key: given for key, given in write.items() if key != "function"}
    config = single(server, write, read, start=value, min=value - 1, max=value)
    config["outputs"] = [
        {"name": f"w{i}", "read": {"table": "input", "address": MIRROR + i}}
        for i in range(len(words))
    ]
    with opened(config) as adapter:
        reading = adapter.exchange(1, [value], LONG)
    assert (reading.cost, list(reading.outputs.values())) == (value, words)


@pytest.mark.parametrize("function", [5, 15])
def test_coils_and_discrete_inputs(server, function):
    coil = {"table": "coil", "address": 9}
    write, cost = coil | {"function": function}, coil | {"table": "discrete"}
    with opened(single(server, write, cost, max=1, read=coil)) as adapter:
        assert [adapter.exchange(1, [bit], LONG).cost for bit in (1, 0)] == [1, 0]


def test_neighbours_share_a_request(server, requests):
    config = tables(server, range(10))
    config["outputs"] = [{"name": f"y{i}", "read": server.output(i)} for i in range(10)]
    with opened(config) as adapter:
        assert adapter.exchange(1, range(10), LONG).outputs["y9"] == 19
    assert requests() == 3


def test_units_share_a_bus_and_a_silent_one_holds_up_no_other(server):
    config = tables(server)
    (first,) = config["inputs"]
    for unit in (2, 3):
        keys = {key: first[key] | {"unit": unit} for key in ("write", "read")}
        config["inputs"].append(first | keys | {"name": f"unit{unit}"})
    with opened(config) as adapter:
        error = failure(adapter.apply, [1, 2, 3], 6 * SHORT, LinkError)
    assert "'unit3'" in str(error) and "unit 3" in str(error)
    config["inputs"].pop()
    with opened(config) as adapter:
        assert adapter.read_position(1, LONG) == [1, 2]


def test_an_exception_response_is_an_error_in_the_devices_words(server):
    with opened(single(server, server.setpoint(LOCKED), {"address": 40001})) as adapter:
        error = failure(adapter.exchange, [1], kind=ReadingError)
    assert "'x': unit 1 answered function 16 at address 20 with exception 3" in str(error)
    assert "(illegal data address). Addresses count from 0" in str(error)
    assert (error.sent, error.cost) == ([False], None)


def test_the_wrong_word_order_is_pointed_out(server, caplog):
    write = {"address": MIRROR, "type": "float32"}
    with opened(single(server, write, write | {"word_order": "low_first"})) as adapter:
        adapter.exchange(1, [3.14], LONG)
    assert 'reads -4.95e+32. With word_order = "high_first" it would read 3.14' in caplog.text


def test_a_late_reply_is_not_the_next_registers_value(server, requests):
    config = single(server, server.setpoint(0), server.output(0))
    config["outputs"] = [{"name": "back", "read": server.readback(0)}]
    with opened(config) as adapter:
        adapter.apply(1, [4], LONG)
        server.freeze()
        failure(adapter.exchange, [4], SHORT, LinkError)
        assert requests() == 2  # nothing is tried again
        threading.Timer(0.1, server.thaw).start()
        reading = first_reading(adapter, [5], 3)
    assert (reading.cost, reading.outputs) == (11, {"back": 5})


def test_rtu_frames_pass_through_a_gateway_and_garbage_is_no_reply(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as gateway:
        link = {"port": gateway.getsockname()[1], "framing": "rtu"}
        write = {"address": 1, "function": 6}
        config = single(SERVERS["modbus-tcp"](tmp_path), write, {"address": 1}, link)
        with opened(config) as it, gateway.accept()[0] as line:
            frame = bytes.fromhex("01 06 0001 0003 980b")  # the reply repeats the request
            line.sendall(frame)
            assert it.apply(1, [3], LONG) == [3] and line.recv(99) == frame
            line.sendall(frame[:-1] + b"\0")
            assert "no valid reply" in str(failure(it.apply, [3], 2 * SHORT, LinkError))


@pytest.mark.parametrize(
    ("write", "link", "said"),
    [
        ({"address": 0, "table": "input"}, {}, "read-only"),
        ({"address": 0, "factor": 0.001}, {}, "100000 does not fit the type uint16"),
        ({"address": 0, "type": "int32", "function": 6}, {}, "Use 16"),
        ({"address": 65535, "type": "int32"}, {}, "past the last register"),
        ({"address": 0}, {"baudrate": 9600}, "is for a serial port"),
        ({"address": 0, "unit": 0}, {"framing": "rtu"}, "every unit"),
        ({"address": 0}, {"host": "127.0.0.1:502"}, "Give the port as 'port'"),
        ({"address": 0, "scale": 0.1}, {}, "Did you mean 'factor'"),
        ({"address": 0, "type": "float"}, {}, "'float32' or 'float64'"),
    ],
)
def test_a_bad_config_is_refused(tmp_path, write, link, said):
    with pytest.raises(ConfigError, match=said):
        built(single(SERVERS["modbus-tcp"](tmp_path), write, {"address": 0}, link))


TYPES = ["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]


@given(st.sampled_from(TYPES), st.booleans(), st.booleans(), st.floats(-1e40, 1e40))
def test_a_value_comes_back_or_is_refused_and_never_wraps(kind, low_first, swap, value):
    encoding = Encoding(kind, low_first, swap)
    try:
        back = encoding.decode(encoding.encode(value))
    except OverflowError:
        assert not encoding.range[0] <= value <= encoding.range[1]
    else:
        assert math.isclose(back, value, rel_tol=1e-7, abs_tol=0.5 if encoding.whole else 1e-44)


@given(st.lists(st.tuples(st.integers(1, 2), st.integers(0, 30), st.sampled_from([1, 2, 4]))))
def test_a_block_spans_only_registers_that_were_asked_for(places):
    points = [Point("", unit, 3, at, size, Encoding("uint16")) for unit, at, size in places]
    found = blocks(points, 8)
    assert sum(map(len, found)) == len(points)
    for block in found:
        asked = {at for point in block for at in range(point.address, point.end)}
        assert len(asked) == max(asked) - min(asked) + 1 <= 8
        assert len({point.unit for point in block}) == 1
