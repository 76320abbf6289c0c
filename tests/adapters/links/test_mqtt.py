"""The MQTT link against Mosquitto."""

import json
import logging
import math
import queue
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters import LinkError, ReadingError, SetupError
from adapters.links.mqtt import payloads
from reszo_online.config import ConfigError
from sim.servers.base import tool
from sim.servers.kinds import Mosquitto
from tests.adapters.links.served import LONG, SHORT, built, failure, opened, single, tables
from tests.adapters.serial_rigs import wait_for
from tests.support import free_port

ANSWER = {"topic": "out", "on_write": True}
LOGIN = {"username": "operator", "password": {"file": "password"}}
TLS = {"tls": True, "ca_certificate": "server.pem"}
KEYS = {
    "certificate": "client.pem",
    "private_key": "client.key",
    "private_key_password": {"file": "password"},
}


class Broker(Mosquitto):
    """It has a second port, which wants TLS, a certificate and a password."""

    def start(self):
        from tests.adapters.links import certificates

        folder, self.secure = self.folder, free_port()
        for name, password in ("server", None), ("client", "hunter2"):
            certificates.make(folder, name, password)
        (folder / "password").write_text("hunter2\n")
        (folder / "wrong").write_text("hunter3\n")
        (folder / "access").write_text("user operator\ntopic plant/#\n")
        passwords = [tool("mosquitto_passwd"), "-c", "-b", folder / "users", "operator", "hunter2"]
        subprocess.run(passwords, check=True)
        self.more = (
            f"listener {self.secure} 127.0.0.1\nrequire_certificate true\n"
            f"cafile {folder}/client.pem\ncertfile {folder}/server.pem\n"
            f"keyfile {folder}/server.key\npassword_file {folder}/users\nacl_file {folder}/access\n"
        )
        super().start()


@pytest.fixture
def broker(serve):
    return serve(Broker)


@contextmanager
def device(broker, react=lambda client, value: None, name=""):
    """A device on the topic `in`. With a name, the broker keeps its session while it is away."""
    from paho.mqtt.client import CallbackAPIVersion, Client

    client = Client(CallbackAPIVersion.VERSION2, name, clean_session=not name)
    client.heard, ready = [], threading.Event()

    def received(_, __, message):
        client.heard.append(message.payload)
        react(client, json.loads(message.payload))

    client.on_message, client.on_subscribe = received, lambda *_: ready.set()
    client.connect("127.0.0.1", broker.port)
    client.subscribe("in", 1)
    client.loop_start()
    assert ready.wait(LONG)
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def doubles(client, value):
    client.publish("out", 2 * value)


def test_a_message_that_was_on_its_way_is_no_reading(broker):
    def react(client, value):
        time.sleep(0.1)
        client.publish("out", -1)  # measured before the write
        doubles(client, value)

    with device(broker, react), opened(single(broker, "in", "out")) as adapter:
        assert adapter.exchange(1, [3], LONG).cost == 6
    assert ({}, -1) in adapter.strays


def test_a_lone_message_is_ambiguous_and_the_error_names_the_key(broker):
    def react(client, value):
        time.sleep(0.1)
        doubles(client, value)

    with device(broker, react), opened(single(broker, "in", "out")) as adapter:
        assert "set on_write = true" in str(failure(adapter.exchange, [3], 3 * SHORT, LinkError))
    assert ({}, 6) in adapter.strays  # it may still trip the plant


@pytest.mark.parametrize("version", [5, "3.1.1"])
def test_an_answer_is_one_reading_and_the_next_is_asked_for(broker, version):
    config = single(broker, "in", ANSWER, {"version": version})
    counting = device(broker, lambda client, v: doubles(client, v + len(client.heard)))
    with counting, opened(config) as adapter:
        costs = [adapter.exchange(n, [10], LONG).cost for n in (1, 2)]
        adapter.apply(3, [20], LONG)
        costs += [adapter.exchange(n, [20], LONG).cost for n in (4, 5)]
    assert costs == sorted(set(costs)) and costs[0] < 30 < 40 < costs[2]


def test_a_late_answer_is_not_the_next_setpoints(broker):
    held = queue.Queue()

    def react(client, value):
        held.put(value)
        while value == 2 and not held.empty():
            doubles(client, held.get())
            time.sleep(0.05)

    with device(broker, react), opened(single(broker, "in", ANSWER)) as adapter:
        failure(adapter.exchange, [1], 2 * SHORT, LinkError)
        assert adapter.exchange(2, [2], LONG).cost == 4


def test_an_answer_that_repeats_the_input_counts_at_once_after_a_lost_one(broker):
    def react(client, message):
        if (x := message["set"]["x"]) != 1:
            client.publish("out", json.dumps({"x": x, "power": [str(2 * x)]}))

    write = {"topic": "in", "field": "set.x", "decimals": 0}
    config = single(broker, write, ANSWER | {"field": "power.0"}, read=ANSWER | {"field": "x"})
    with device(broker, react) as client, opened(config) as adapter:
        failure(adapter.exchange, [1], 2 * SHORT, LinkError)
        reading = adapter.exchange(2, [2], 3)
    assert (reading.cost, reading.applied, client.heard[1]) == (4, [2], b'{"set": {"x": 2}}')


def test_a_retained_message_is_no_reading(broker):
    with opened(single(broker, broker.setpoint(0), broker.bad())) as adapter:
        error = failure(adapter.exchange, [1], 2 * SHORT, LinkError)
    assert "a retained message on plant/retained" in str(error)
    assert (error.cost, adapter.strays) == (None, [])


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_brokers_acknowledgement_is_no_arrival(broker, version):
    with opened(single(broker, "nobody", "out", {"version": version})) as adapter:
        error = failure(adapter.apply, [1], 2 * SHORT)
    assert math.isnan(error.applied[0])
    if version == "5":
        assert "No matching subscribers" in str(error) and error.sent == [False]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_broker_keeps_no_setpoint_for_a_device_that_is_away(broker, version):
    with opened(single(broker, "in", ANSWER, {"version": version})) as adapter:
        with device(broker, name="kept"):
            pass
        failure(adapter.apply, [1], SHORT)
        time.sleep(2 if version == "5" else 0)
        with device(broker, name="kept") as client:
            failure(adapter.apply, [2], SHORT)
            wait_for(lambda: client.heard)
            client.unsubscribe("in")
    assert client.heard == [b"2.0"]


def test_a_payload_that_is_no_number_is_quoted(broker):
    offline = device(broker, lambda client, _: client.publish("out", "offline"))
    with offline, opened(single(broker, "in", ANSWER)) as adapter:
        error = failure(adapter.exchange, [1], kind=ReadingError)
    assert "link 'plant', signal 'cost': out holds 'offline', and not a number" in str(error)


def secured(broker, **changes):
    config = tables(broker)
    link = config["links"]["plant"] | LOGIN | TLS | KEYS | {"port": broker.secure} | changes
    config["links"]["plant"] = {key: value for key, value in link.items() if value}
    return config


def test_tls_and_a_login_leave_no_secret_in_a_log(broker, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("adapters.trace"), "propagate", True)
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "adapters.trace")
    with opened(secured(broker), broker.folder) as adapter:
        assert adapter.exchange(1, [5], LONG).cost == 11
        assert "hunter2" not in repr(adapter.config) + caplog.text
    assert "plant/set/0 5.0" in caplog.text


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"password": {"file": "wrong"}}, "Check 'username' and 'password'"),
        ({"ca_certificate": "client.pem"}, "is not trusted"),
        ({"private_key_password": {"file": "wrong"}}, "'private_key_password' for an encrypted"),
        (dict.fromkeys(TLS | KEYS), "Check 'tls'"),
    ],
)
def test_a_wrong_credential_names_the_key(broker, change, said):
    config = secured(broker, **change)
    with pytest.raises((SetupError, LinkError)) as caught, opened(config, broker.folder) as it:
        it.exchange(1, [1], LONG)
    assert said in str(caught.value) and "hunter" not in str(caught.value)


def test_a_write_that_the_broker_forbids_is_not_made(broker):
    config = secured(broker)
    config["inputs"][0]["write"] = "forbidden"
    with opened(config, broker.folder) as adapter:
        error = failure(adapter.apply, [1], kind=ReadingError)
    assert "forbidden with 'Not authorized'" in str(error) and error.sent == [False]


@pytest.mark.parametrize(
    ("write", "link", "said"),
    [
        ("a/#", {}, "name one topic"),
        ("out", {}, "only hear this link's own"),
        ("in", {"host": "me:hunter2@127.0.0.1"}, "give only the name"),
        ("in", {"ca_certificate": "a.pem"}, "needs tls = true"),
    ],
)
def test_a_bad_config_is_refused(tmp_path, write, link, said):
    with pytest.raises(ConfigError) as caught:
        built(single(Mosquitto(tmp_path), write, "out", link))
    assert said in str(caught.value) and "hunter2" not in str(caught.value)


FIELDS = st.sampled_from([None, "a", "a.0", "a.b.c"])
JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text("0.e-ina é"),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from("abc"), inner),
    max_leaves=4,
)


@given(st.binary() | JSON.map(lambda value: json.dumps(value).encode()), FIELDS)
def test_any_payload_is_a_number_or_a_problem(payload, field):
    value, problem = payloads.decode(payload, field)
    assert math.isfinite(value) != bool(problem)


@given(st.floats(allow_nan=False, allow_infinity=False), FIELDS)
def test_a_payload_holds_its_number_exactly(value, field):
    assert payloads.decode(payloads.encode({field: value}), field) == (value, "")
