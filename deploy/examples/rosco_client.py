"""Toy turbines in a row that talk as ROSCO does: python rosco_client.py [TURBINES]

Their vanes read 8 degrees wrong, and yawing one steers its wake off the next.
"""

import math
import sys

import zmq

ADDRESS = "tcp://127.0.0.1:5557"
BUFFER = 357
STEP, STEPS = 10.0, 1200  # seconds, steps
Y_ERR_THRESH, Y_RATE = 0.1, 0.5  # the yaw drive's deadband in degrees, and its degrees a second


def call(measurements):
    """A new socket, and NUL-padded numbers out. Back comes a C string of eight numbers."""
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.connect(ADDRESS)
        socket.send(",".join(f"{m:.6e}" for m in measurements).encode().ljust(BUFFER, b"\0"))
        reply = socket.recv()[:BUFFER]
    _torque, yaw, _pitch1, _pitch2, _pitch3, _r_speed, _r_torque, _r_pitch = map(
        float, reply[: reply.index(b"\0")].split(b",")
    )
    return yaw


yaws = [0.0] * (int(sys.argv[1]) if len(sys.argv) > 1 else 1)
for step in range(STEPS + 1):
    status = -1 if step == STEPS else min(step, 1)
    for i, yaw in enumerate(yaws):
        wake = 0.7 + 0.008 * yaws[i - 1] if i else 1.0
        power = 5e6 * wake * math.cos(math.radians(yaw - 8.0)) ** 3
        measured = [i + 1, status, step * STEP, power / 0.95, power, 0, 0, 0, yaw, -yaw]
        error = call(measured + [0] * 7) - yaw
        if abs(error) > Y_ERR_THRESH:
            yaws[i] += math.copysign(min(abs(error), Y_RATE * STEP), error)
print("yaw offsets", *(f"{yaw:.1f}" for yaw in yaws))
