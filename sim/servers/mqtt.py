"""The reference plant as an MQTT device: `python -m sim.servers.mqtt PORT [PERIOD]`.

It takes a number on plant/set/INDEX, and publishes plant/state every period. It also takes
{"x0": ...} on plant/ask, and answers that once on plant/answer.
"""

import json
import socket
import sys
import time
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from sim.servers.plant import INPUTS, Plant


def serve(port: int, period: float) -> None:
    plant, client = Plant(), Client(CallbackAPIVersion.VERSION2)

    def publish(topic: str) -> None:
        x, y = ([read(i) for i in range(INPUTS)] for read in (plant.readback, plant.output))
        client.publish(topic, json.dumps({"x": x, "y": y}))

    def connected(*_: Any) -> None:
        client.publish("plant/retained", "7", retain=True)
        client.subscribe([("plant/set/+", 1), ("plant/ask", 1)])

    def received(_: Any, __: Any, message: Any) -> None:
        if message.topic == "plant/ask":
            for key, value in json.loads(message.payload).items():
                plant.write(int(key[1:]), value)
            publish("plant/answer")
        else:
            plant.write(int(message.topic.rpartition("/")[2]), float(message.payload))

    client.on_connect, client.on_message = connected, received
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.connect("127.0.0.1", port)
    connection: Any = client.socket()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    due = 0.0
    while not client.loop(min(1.0, max(0.0, due - time.monotonic()))):
        if time.monotonic() >= due:
            publish("plant/state")
            due = time.monotonic() + period


if __name__ == "__main__":
    serve(int(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 0.02)
