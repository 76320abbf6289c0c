import pytest
import zmq
from zmq.auth import create_certificates, load_certificate

from adapters import LinkError, SetupError
from tests.adapters.rigs import PATIENCE, build, free_address, opened, peer, serving, summing

OURS, THEIRS, STRANGER = (zmq.curve_keypair() for _ in range(3))  # each is (public, secret)
CURVE = {"secret_key": OURS[1].decode(), "peer_key": THEIRS[0].decode()}


def as_client(keys):
    return {"curve_publickey": keys[0], "curve_secretkey": keys[1], "curve_serverkey": OURS[0]}


def test_the_client_reaches_the_plant_that_holds_the_key(tmp_path):
    _, secret_file = create_certificates(tmp_path, "controller")
    curve = {"secret_key_file": "controller.key_secret", "peer_key": THEIRS[0].decode()}
    with (
        serving(summing, curve_secretkey=THEIRS[1], curve_server=True) as table,
        opened({**table, "curve": curve}, folder=tmp_path) as link,
    ):
        assert link.exchange(1, [1, 2], PATIENCE).cost == 3
    assert load_certificate(secret_file)[1].decode() not in repr(vars(link))


@pytest.mark.parametrize("options", [{}, {"curve_secretkey": STRANGER[1], "curve_server": True}])
def test_the_client_tells_an_impostor_nothing(options):
    seen = []
    with (
        serving(lambda request: seen.append(request) or summing(request), **options) as table,
        opened({**table, "curve": CURVE}) as link,
        pytest.raises(LinkError, match="CURVE keys"),
    ):
        link.exchange(1, [1, 2], 0.4)
    assert seen == []


@pytest.mark.parametrize("options", [{}, as_client(STRANGER)], ids=["no key", "another key"])
def test_a_bound_socket_turns_a_stranger_away_and_serves_its_peer(options):
    address = free_address()
    with (
        opened({"type": "zmq", "bind": address, "curve": CURVE}) as link,
        peer(zmq.REQ, **options) as stranger,
        peer(zmq.REQ, **as_client(THEIRS)) as simulator,
    ):
        stranger.connect(address)
        stranger.send_json({"time": 0})
        with pytest.raises(LinkError):
            link.apply(1, [1, 2], 0.4)
        simulator.connect(address)
        simulator.send_json({"time": 0})
        link.apply(2, [3, 4], PATIENCE)
        assert simulator.recv_json() == {"a": 3, "b": 4}
        assert not stranger.poll(0)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ({"secret_key": CURVE["secret_key"][:-1]}, "secret_key must be 40 characters"),
        ({"secret_key": "#" * 40}, "secret_key must be 40 characters"),
        ({"secret_key": "é" * 40}, "secret_key must be 40 characters"),
        ({"secret_key": None}, "exactly one of"),
        ({"secret_key_file": "a"}, "exactly one of"),
        ({"secret_key": None, "secret_key_file": CURVE["secret_key"]}, "cannot read"),
        ({"secret_key": None, "secret_key_file": "ours.key"}, "only a public key"),
        ({"peer_key": "short"}, "peer_key must be"),
        ({"peer_key": []}, "peer_key is empty"),
        ({"peer_key": [CURVE["peer_key"]] * 2}, "is one key"),
    ],
)
def test_bad_keys_are_explained_and_never_shown(tmp_path, curve, message):
    create_certificates(tmp_path, "ours")
    with pytest.raises(SetupError, match=message) as caught:
        build({"type": "zmq", "curve": CURVE | curve}, folder=tmp_path)
    assert CURVE["secret_key"][:10] not in str(caught.value)


def test_the_secret_stays_out_of_the_settings():
    config = build({"type": "zmq", "curve": CURVE}).config
    assert CURVE["secret_key"] not in repr(config) + config.model_dump_json()
