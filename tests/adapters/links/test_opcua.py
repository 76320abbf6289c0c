"""The OPC UA link against node-opcua. test_promises.py runs it against asyncua's server."""

import logging
import struct
import subprocess
from pathlib import Path

import pytest

from adapters import LinkError, ReadingError, SetupError
from reszo_online.config import ConfigError
from sim.servers import Missing
from sim.servers.base import tool
from sim.servers.kinds import OpcUa
from tests.adapters.links.served import LONG, SHORT, built, failure, opened, single

served = pytest.mark.private_network  # node-opcua looks up the machine's name
LOGIN = {"username": "operator", "password": {"file": "password"}}
KEYS = {
    "certificate": "client.pem",
    "private_key": "client.key",
    "private_key_password": {"file": "password"},
    "server_certificate": "server.pem",
}


class NodeOpcUa(OpcUa):
    def start(self):
        find = [tool("node"), "-e", "require.resolve('node-opcua')"]
        if subprocess.run(find, capture_output=True).returncode:
            raise Missing("npm's node-opcua on the NODE_PATH")
        from tests.adapters.links import certificates

        for name, password in ("server", None), ("client", "hunter2"), ("stranger", None):
            certificates.make(self.folder, name, password)
        (self.folder / "password").write_text("hunter2\n")
        (self.folder / "wrong").write_text("hunter3\n")
        script = Path(__file__).with_name("node_opcua.js")
        self._spawn([tool("node"), script, self.port, self.folder], "ready\n")


@pytest.fixture
def server(serve):
    return serve(NodeOpcUa)


def on(server, write, cost="Double", link=LOGIN, **keys):
    cost = f"ns=1;s={cost}" if isinstance(cost, str) else cost
    return opened(single(server, f"ns=1;s={write}", cost, link, **keys), server.folder)


@served
def test_each_value_is_written_in_the_type_of_its_node(server):
    single_precision = struct.unpack("f", struct.pack("f", 0.7))[0]
    for node, held in ("Float", single_precision), ("Int16", 1), ("UInt32", 1), ("Boolean", 1):
        with on(server, node, node, max=1) as adapter:
            reading = adapter.exchange(1, [0.7], LONG)
        assert (reading.cost, reading.applied) == (held, [held])


@served
def test_bounds_that_the_type_cannot_hold_are_refused(server):
    with pytest.raises(SetupError, match="'x' only from -32768 to 32767"):
        on(server, "Int16", max=40000).__enter__()
    with pytest.raises(SetupError, match=r"link 'plant': 'x': .* not one number"):
        on(server, "String").__enter__()


@served
@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_status_that_is_not_good_is_no_reading(server, status):
    with on(server, "Double", status) as adapter:
        error = failure(adapter.exchange, [2], kind=ReadingError)
    assert f"link 'plant', signal 'cost': ns=1;s={status} has the status {status}" in str(error)
    assert (error.cost, error.applied) == (None, [2])


@served
def test_a_refusal_and_a_silent_clamp_show_with_no_read_in_the_config(server):
    with on(server, "Locked") as adapter:
        error = failure(adapter.apply, [2], kind=ReadingError)
    assert "BadNotWritable" in str(error) and (error.applied, error.sent) == ([0], [False])
    with on(server, "Clamped") as adapter:
        assert adapter.apply(1, [95], LONG) == [80]


@served
def test_a_time_stamp_that_stands_still_matters_only_when_asked(server):
    with on(server, "Double", "Locked") as adapter:
        assert [adapter.exchange(n, [n], LONG).cost for n in (1, 2)] == [0, 0]
    with on(server, "Double", {"node": "ns=1;s=Locked", "wait_for_update": True}) as adapter:
        adapter.apply(1, [1], LONG)
        assert "no fresh value" in str(failure(adapter.exchange, [1], 2 * SHORT))


@served
def test_a_namespace_is_found_by_its_uri_and_a_missing_node_is_named(server):
    with on(server, "Double", {"node": "nsu=urn:reszo:server;s=Double"}) as adapter:
        assert adapter.exchange(1, [6], LONG).cost == 6
    with on(server, "Double", "Absent") as adapter:
        error = failure(adapter.exchange, [1], kind=LinkError)
    assert "'cost': the server has no variable ns=1;s=Absent (BadNodeIdUnknown)" in str(error)


@served
@pytest.mark.parametrize(
    "link",
    [
        LOGIN | KEYS,
        LOGIN | KEYS | {"policy": "Aes128Sha256RsaOaep", "mode": "sign"},
        KEYS | {"policy": "Aes256Sha256RsaPss", "certificate_login": True},
    ],
)
def test_certificates_and_a_login_leave_no_secret_in_a_log(server, link, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("adapters.trace"), "propagate", True)
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "adapters.trace")
    with on(server, "Double", link=link) as adapter:
        assert adapter.exchange(1, [5], LONG).cost == 5
        assert "hunter2" not in repr(adapter.config) + caplog.text
    assert "write ns=1;s=Double" in caplog.text


@served
@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"password": {"file": "wrong"}}, "Check 'username' and 'password'"),
        ({"private_key_password": {"file": "wrong"}}, "'private_key_password' fits"),
        ({"certificate": "stranger.pem"}, "not the key of 'certificate'"),
        ({"server_certificate": "stranger.pem"}, "check 'server_certificate'"),
        (
            {"certificate": "stranger.pem", "private_key": "stranger.key"}
            | {"private_key_password": None},
            "Have the server trust",
        ),
    ],
)
def test_a_wrong_credential_names_the_key(server, change, said):
    link = {key: value for key, value in (LOGIN | KEYS | change).items() if value}
    with pytest.raises((SetupError, LinkError)) as caught, on(server, "Double", link=link) as it:
        it.exchange(1, [1], 3)
    assert said in str(caught.value) and "hunter" not in str(caught.value)


@pytest.mark.parametrize(
    ("link", "node", "said"),
    [
        ({"url": "opc.tcp://me:hunter2@127.0.0.1"}, "i=1", "keep the login out"),
        ({"username": "me", "password": "hunter2"}, "i=1", "keep it out of the config"),
        ({"url": "127.0.0.1"}, "i=1", "opc.tcp://"),
        ({"certificate": "a.pem"}, "i=1", "also needs 'private_key' and 'server_certificate'"),
        ({}, "Power", "write a node ID"),
    ],
)
def test_a_bad_config_is_refused(tmp_path, link, node, said):
    with pytest.raises(ConfigError) as caught:
        built(single(OpcUa(tmp_path), node, node, link))
    assert said in str(caught.value) and "hunter2" not in str(caught.value)
