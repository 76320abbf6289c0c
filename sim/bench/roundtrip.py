"""The yardstick for speed: one plain pyzmq exchange with another process."""

import subprocess
import sys
import time
from statistics import median

import numpy as np
import zmq

INPUTS = 10
WARM_UP = 200
PATIENCE_MS = 30_000

# It leaves by itself if the benchmark dies.
PLANT = f"""
import zmq
socket = zmq.Context().socket(zmq.REP)
socket.rcvtimeo = {PATIENCE_MS}
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
while True:
    request = socket.recv_json()
    socket.send_json({{"seq": request["seq"], "cost": request["setpoint"][0]}})
"""


def bare_round_trip(exchanges: int = 3000) -> float:
    """Median seconds of a REQ/REP `send_json` and `recv_json` of ten inputs over loopback TCP."""
    setpoints = np.random.default_rng(0).standard_normal((WARM_UP + exchanges, INPUTS)).tolist()
    command = [sys.executable, "-P", "-c", PLANT]
    times = []
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as plant,
        zmq.Context() as context,
        context.socket(zmq.REQ) as socket,
    ):
        try:
            assert plant.stdout is not None
            socket.rcvtimeo, socket.linger = PATIENCE_MS, 0
            socket.connect(f"tcp://127.0.0.1:{int(plant.stdout.readline())}")
            for seq, setpoint in enumerate(setpoints):
                start = time.perf_counter()
                socket.send_json({"seq": seq, "setpoint": setpoint})
                socket.recv_json()
                times.append(time.perf_counter() - start)
        finally:
            plant.kill()
    return median(times[WARM_UP:])
