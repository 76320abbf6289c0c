import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters import Reading, ReadingError, SetupError
from adapters.readings import as_reading
from adapters.zeromq.codec import Malformed, decode_reply, decode_request, encode_request
from adapters.zeromq.sockets import endpoint

floats = st.floats(allow_nan=False, allow_infinity=False)
anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


@given(st.integers(0, 2**63), st.lists(floats, min_size=1))
def test_numbers_cross_bit_for_bit(seq, setpoint):
    message = {"seq": seq, "setpoint": setpoint}
    assert repr(json.loads(encode_request(seq, np.array(setpoint)))) == repr(message)
    assert repr(decode_request(json.dumps(message).encode())) == repr((seq, setpoint))


@given(st.dictionaries(st.sampled_from(["cost", "outputs", "applied", "error", "x"]), anything))
def test_any_reply_gives_finite_numbers_or_a_printable_error(fields):
    try:
        reading = as_reading(decode_reply(json.dumps({"seq": 1, **fields}).encode())[1], 2)
    except ReadingError as error:
        assert str(error).isprintable()
    else:
        assert np.isfinite(
            [reading.cost, *reading.outputs.values(), *(reading.applied or [])]
        ).all()


@given(st.binary(), st.integers(0, 24))
def test_any_bytes_are_decoded_or_malformed(noise, at):
    reply = b'{"seq": 7, "cost": 1.25}'
    with suppress(Malformed):
        assert type(decode_reply(reply[:at] + noise + reply[at:])[0]) is int


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"[1]",
        b'{"cost": 1}',
        b'{"seq": true, "cost": 1}',
        b'{"seq": "1", "cost": 1}',
        b'{"seq": 1.5, "cost": 1}',
        b'{"seq": NaN, "cost": 1}',
        b'{"seq": 1, "cost": 1,5}',
        b'{"seq": 1, "cost": 1',
        b'{"seq": 1, "cost": ' + b"9" * 500_000 + b"}",
        b'{"seq": 1, "cost": 1, "x": ' + b"[" * 400_000 + b"]" * 400_000 + b"}",
    ],
    ids=lambda data: data[:30],
)
def test_malformed_replies(data):
    with pytest.raises(Malformed) as caught:
        decode_reply(data)
    assert len(str(caught.value)) < 300


@pytest.mark.parametrize(
    "data",
    [
        b'{"seq": 7.0, "cost": 2, "applied": 3, "outputs": [], "error": ""}',
        b'\xef\xbb\xbf{"seq": 7, "cost": 2, "applied": [3], "error": null}\r\n',
        b'{"seq": 7, "cost": 2e0, "applied": [3], "unit": "\xb0C"}\0junk',
    ],
)
def test_the_habits_of_other_languages(data):
    seq, reply = decode_reply(data)
    assert (seq, as_reading(reply, 1)) == (7, Reading(2.0, {}, [3.0]))


@pytest.mark.parametrize(
    ("address", "meant"),
    [
        (5555, "tcp://127.0.0.1:5555"),
        (":5555", "tcp://127.0.0.1:5555"),
        ("TCP://LocalHost:5555", "tcp://127.0.0.1:5555"),
        ("lab-pc:80", "tcp://lab-pc:80"),
        ("tcp://[::1]:80", "tcp://[::1]:80"),
        ("ipc://a.sock", "ipc://{}/a.sock"),
    ],
)
def test_addresses_default_to_loopback(tmp_path, address, meant):
    assert endpoint(address, bind=False, folder=tmp_path) == meant.format(tmp_path)


@pytest.mark.parametrize(
    "address", ["", "tcp://lab", "http://lab:80", 70000, "tcp://*:1", "ipc://"]
)
def test_bad_addresses_show_a_good_one(address):
    with pytest.raises(SetupError, match=r"tcp://127\.0\.0\.1:5555"):
        endpoint(address, bind=False)
