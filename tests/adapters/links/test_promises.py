"""The same promises on every link, each against a server in another process."""

import math
import threading
import time

import pytest

from adapters import ExchangeError, LinkError, registry
from sim.servers import SERVERS, network
from sim.servers.plant import CLAMP, LOCKED, SLOW
from tests.adapters.links.memory_link import DEVICES, Device, MemoryLink
from tests.adapters.links.served import LONG, SHORT, failure, first_reading, opened, tables


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=[pytest.mark.private_network] * name.startswith("epics"))
        for name in SERVERS
    ],
)
def kind(request):
    return request.param


@pytest.fixture
def server(serve, kind):
    return serve(SERVERS[kind])


@pytest.fixture
def other(monkeypatch):
    """A device on a second link."""
    monkeypatch.setitem(registry._LINKS, "memory", f"{MemoryLink.__module__}:MemoryLink")
    DEVICES["other"] = Device(dict.fromkeys("abc", 0))
    return DEVICES["other"]


def with_other(config):
    config["links"]["other"] = {"type": "memory"}
    config["inputs"] += [{"name": n, "start": 0, "link": "other", "write": n} for n in "abc"]
    return config


def test_each_reading_belongs_to_its_setpoint(server):
    with opened(tables(server, (0, 1))) as adapter:
        for n in range(1, 9):
            reading = adapter.exchange(n, [n, n / 2], LONG)
            assert (reading.cost, reading.applied) == (2 * n + 1, [n, n / 2])
        assert adapter.read_position(9, LONG) == [8, 4]


def test_a_late_reply_is_not_credited_to_the_next_setpoint(server):
    with opened(tables(server)) as adapter:
        adapter.apply(1, [1], LONG)
        server.freeze()
        error = failure(adapter.exchange, [1], SHORT, LinkError)
        assert "link 'plant'" in str(error) and "'plant0'" in str(error)
        threading.Timer(0.05, server.thaw).start()  # so that it comes during the next exchange
        for value in (2, 3):
            reading = first_reading(adapter, [value], 3)
            assert (reading.cost, reading.applied) == (2 * value + 1, [value])


def test_a_stale_retained_or_bad_value_is_no_reading(server):
    config = tables(server)
    config["outputs"] = [{"name": "heat", "read": server.bad()}]
    with opened(config) as adapter:
        adapter.apply(1, [4], LONG)
        error = failure(adapter.exchange, [4], 4 * SHORT)
    assert "link 'plant', signal 'heat'" in str(error)
    assert (dict(error.outputs), error.cost, error.applied) == ({}, 9, [4])
    assert not any("heat" in outputs for outputs, _ in adapter.strays)


def test_a_clamped_write_shows_in_the_position(server):
    with opened(tables(server)) as adapter:
        assert adapter.apply(1, [95], LONG) == [CLAMP]


def test_a_refused_write_shows_in_the_position_and_the_others_are_made(server):
    with opened(tables(server, (8, 9, LOCKED, 1, 2))) as adapter:
        try:
            applied = adapter.apply(1, [1, 2, 3, 4, 5], LONG)  # not every device says so
        except ExchangeError as error:
            assert f"link 'plant', signal 'plant{LOCKED}'" in str(error)
            applied = error.applied
    assert applied == [1, 2, 0, 4, 5]


def test_two_of_five_inputs_are_written_while_the_other_link_is_down(server, other):
    with opened(with_other(tables(server, (0, 1)))) as adapter:
        adapter.apply(1, [1] * 5, LONG)
        other.dies_at = "a"
        error = failure(adapter.apply, [6, 7, 8, 8, 8], 4 * SHORT)
    assert error.applied[:2] == [6, 7] and all(map(math.isnan, error.applied[2:]))
    assert server.written()[-1] == 6


def test_safe_reaches_the_other_link_while_this_one_hangs(server, other):
    with opened(with_other(tables(server, (0, 1)))) as adapter:
        adapter.apply(1, [1] * 5, LONG)
        server.freeze()
        for value in (0.5, 0):
            error = failure(adapter.apply, [value] * 5, SHORT)
            assert all(map(math.isnan, error.applied[:2])) and error.applied[2:] == [value] * 3
        server.thaw()
    assert other.values == {"a": 0, "b": 0, "c": 0}


def test_the_reading_waits_until_the_input_has_arrived(server):
    with opened(tables(server, (SLOW,), tolerance=0.1)) as adapter:
        reading = adapter.exchange(1, [30], LONG)
    assert (reading.cost, reading.applied) == (61, [30])


def test_the_input_that_never_arrives_is_named(server):
    with opened(tables(server, (0, 1), tolerance=0.1)) as adapter:
        error = failure(adapter.exchange, [5, 95], 3 * SHORT)
    assert "'plant1' has not arrived: it reads 80" in str(error)
    assert error.applied == [5, CLAMP]


def test_a_hung_server_finds_no_queue_of_old_setpoints(server):
    with opened(tables(server)) as adapter:
        adapter.exchange(1, [10], LONG)
        server.freeze()
        first = failure(adapter.apply, [11], SHORT)
        for value in (12, 13):
            failure(adapter.apply, [value], SHORT)
        server.thaw()
        first_reading(adapter, [14])
    # The first had reached the server's machine, and was reported as perhaps made.
    assert first.sent == [True]
    assert not {12, 13} & set(server.written()) and server.written()[-1] == 14


@pytest.mark.parametrize("name", ["visa", "modbus-rtu"])  # their replies have no numbers
def test_it_runs_again_within_3_s_of_a_long_hang(serve, name):
    server = serve(SERVERS[name])
    with opened(tables(server)) as adapter:
        adapter.exchange(1, [10], LONG)
        server.freeze()
        end = time.monotonic() + 3  # in which a connection is given up, with replies owed on it
        while time.monotonic() < end:
            failure(adapter.apply, [11], SHORT)
        server.thaw()
        back = time.monotonic()
        assert first_reading(adapter, [12], 2 * SHORT).cost == 25
        assert time.monotonic() - back < 3


def test_it_runs_again_within_3_s_of_a_restart_and_replays_nothing(server):
    with opened(tables(server)) as adapter:
        adapter.exchange(1, [20], LONG)
        server.stop()
        for value in (21, 22):
            error = failure(adapter.exchange, [value], SHORT)
            assert "link 'plant'" in str(error) and math.isnan(error.applied[0])
        server.start()
        back = time.monotonic()
        assert first_reading(adapter, [23]).cost == 47
        assert time.monotonic() - back < 3
    assert not {21, 22} & set(server.written())


@pytest.mark.private_network
@pytest.mark.parametrize("name", [name for name in SERVERS if name != "modbus-rtu"])
def test_nothing_is_replayed_when_a_cut_network_is_back(serve, name):
    server = serve(SERVERS[name])
    with opened(tables(server)) as adapter:
        adapter.exchange(1, [30], LONG)
        network.set_up(False)
        try:
            for value in (31, 32):
                failure(adapter.apply, [value], SHORT)
        finally:
            network.set_up(True)
        back = time.monotonic()
        time.sleep(1.2)  # in which the system would send again what it still holds
        assert first_reading(adapter, [33]).cost == 67
        assert time.monotonic() - back < 3
    assert not {31, 32} & set(server.written())
