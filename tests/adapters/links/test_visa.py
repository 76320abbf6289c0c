"""The VISA link through PyVISA, and the traps of raw sockets."""

import math
import socket
import threading
from importlib.util import find_spec
from pathlib import Path

import pytest

from adapters import LinkError, ReadingError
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
from tests.support import require


@pytest.fixture
def server(serve):
    return serve(SERVERS["visa"])


@pytest.mark.parametrize(
    "resource",
    [
        "GPIB0::5::INSTR",
        "USB0::0x1111::0x2222::0x1234::0::INSTR",
        "TCPIP0::127.0.0.1::inst0::INSTR",
        "TCPIP0::127.0.0.1::hislip0::INSTR",
    ],
)
def test_each_kind_of_resource_and_a_refusal_that_only_the_status_shows(resource):
    require(find_spec("pyvisa_sim"), "the package pyvisa-sim")
    link = {"resource": resource, "backend": "instruments.yaml@sim", "error_query": "*ESR?"}
    config = {
        "links": {"supply": {"type": "visa", **link}},
        "inputs": [{"name": "v", "write": "VOLT {value:.3f}", "read": "VOLT?"}],
        "objective": {"read": {"query": "VOLT?", "factor": 2}},
    }
    with opened(config, Path(__file__).parent) as adapter:
        assert [adapter.exchange(n, [n], LONG).cost for n in (2, 3)] == [4, 6]
        error = failure(adapter.exchange, [40], kind=ReadingError)
    assert "link 'supply', signal 'v': after 'VOLT 40.000', it reports '32'" in str(error)
    assert error.applied == [3]


def test_through_pyvisa_a_late_reply_is_not_the_next_querys(server):
    config = tables(server)
    config["links"]["plant"]["backend"] = "@py"
    with opened(config) as adapter:
        assert adapter.exchange(1, [1], LONG).cost == 3
        server.freeze()
        failure(adapter.exchange, [2], SHORT, LinkError)
        threading.Timer(0.05, server.thaw).start()
        reading = first_reading(adapter, [3], 3)
    assert (reading.cost, reading.applied) == (7, [3])


@pytest.mark.parametrize("link", [{}, {"backend": "@py"}])
def test_a_dead_port_is_no_arrival(tmp_path, link):
    require(find_spec("pyvisa_py"), "the extra 'visa'")
    with opened(single(SERVERS["visa"](tmp_path), "X0 {value}", "Y0?", link)) as adapter:
        error = failure(adapter.apply, [1], LONG, LinkError)
    assert "link 'plant', signal 'x'" in str(error) and "refused" in str(error)
    assert math.isnan(error.applied[0])


def test_a_refusal_shows_in_the_error_queue(server):
    config = single(server, server.setpoint(LOCKED), "Y0?", {"error_query": "SYST:ERR?"})
    with opened(config) as adapter:
        assert "Settings conflict" in str(failure(adapter.apply, [1], kind=ReadingError))


@pytest.mark.parametrize("kind", ["serial", "visa"])
def test_a_query_does_not_wait_for_the_commands_acknowledgement(serve, kind):
    with opened(tables(serve(SERVERS[kind]))) as adapter:
        connection = adapter._links[0].link._transport._socket
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize(
    ("resource", "fix"),
    [
        ("ASRL3::INSTR", 'port = "COM3"'),
        ("127.0.0.1:5025", "TCPIP::HOST::PORT::SOCKET"),
        ("TCPIP::127.0.0.1::SOCKET", "TCPIP::HOST::PORT::SOCKET"),
    ],
)
def test_a_bad_resource_name(tmp_path, resource, fix):
    with pytest.raises(ConfigError, match=fix):
        built(single(SERVERS["visa"](tmp_path), "X0 {value}", "Y0?", {"resource": resource}))
