"""Adapters on the reference plant's servers."""

import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from adapters import ExchangeError
from reszo_online.config import parse_config
from reszo_online.config.adapter import build_adapter

LONG, SHORT = 20.0, 0.25  # timeouts: one that must not run out, and one that will


def tables(server, indices=(0,), link="plant", **keys):
    """A config of these inputs, with readbacks. The cost is the first one's output."""
    inputs = [
        {"name": f"{link}{i}", "start": 0, "min": 0, "max": 100, "link": link}
        | {"write": server.setpoint(i), "read": server.readback(i), **keys}
        for i in indices
    ]
    objective = {"link": link, "read": server.output(indices[0])}
    return {"links": {link: server.link()}, "inputs": inputs, "objective": objective}


def single(server, write, cost, link=None, **keys):
    """A config of the one input x, on the link `plant`."""
    return {
        "links": {"plant": server.link() | (link or {})},
        "inputs": [{"name": "x", "start": 0, "min": 0, "max": 100, "write": write, **keys}],
        "objective": {"read": cost},
    }


def built(config, folder=Path()):
    """The adapter's `strays` lists what it has reported."""
    strays = []
    adapter = build_adapter(
        parse_config(config, folder / "plant.toml"), report_stray=lambda *s: strays.append(s)
    )
    adapter.strays = strays
    return adapter


@contextmanager
def opened(config, folder=Path()):
    with closing(built(config, folder)) as adapter:
        adapter.open()
        yield adapter


def failure(call, setpoint, timeout=LONG, kind=ExchangeError):
    with pytest.raises(kind) as caught:
        call(1, setpoint, timeout)
    return caught.value


def first_reading(adapter, setpoint, timeout=1.0):
    """Tries as a controller does after an outage."""
    end = time.monotonic() + LONG
    while time.monotonic() < end:
        with suppress(ExchangeError):
            return adapter.exchange(1, setpoint, timeout)
        time.sleep(0.02)
    return adapter.exchange(1, setpoint, timeout)
