"""Adapters built as the controller builds them, and ZeroMQ peers for them to talk to."""

import json
import threading
from contextlib import contextmanager
from pathlib import Path

import zmq

from adapters import Wiring
from adapters.registry import adapter_class
from tests.support import free_port

PATIENCE = 20.0  # seconds; only a failing test waits this long


def build(table, inputs=("a", "b"), folder=Path(), **wiring):
    kind = adapter_class(table)
    config = kind.Config.model_validate({k: v for k, v in table.items() if k != "type"})
    return kind(config, Wiring(inputs, folder=folder, **wiring))


@contextmanager
def opened(table, *args, **wiring):
    adapter = build(table, *args, **wiring)
    adapter.open()
    try:
        yield adapter
    finally:
        adapter.close()


def free_address():
    return f"tcp://127.0.0.1:{free_port()}"


@contextmanager
def peer(kind, **options):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, int(PATIENCE * 1000)
        for name, value in options.items():
            setattr(socket, name, value)
        yield socket


@contextmanager
def repeating(turn):
    """Call `turn` over and over in a thread."""
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            turn()

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(PATIENCE)


@contextmanager
def serving(answer, address="tcp://127.0.0.1:*", kind=zmq.REP, **options):
    """A plant that sends each of `answer(request)`, as JSON or as bytes. Yields its table."""
    with peer(kind, **options) as socket:
        socket.bind(address)

        def turn():
            if socket.poll(10):
                *envelope, request = socket.recv_multipart()
                for reply in answer(json.loads(request)):
                    data = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
                    socket.send_multipart([*envelope, data])

        table = {"type": "zmq", "connect": socket.last_endpoint.decode()}
        with repeating(turn):
            yield table


def summing(request):
    return [{"seq": request["seq"], "cost": sum(request["setpoint"])}]
