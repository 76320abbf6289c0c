"""A simulator that owns the clock. Run it beside: reszo run cosimulation.toml"""

import zmq

socket = zmq.Context().socket(zmq.REQ)
socket.connect("tcp://127.0.0.1:5556")
dt, steps, speed = 0.1, 6000, 1.0
for step in range(steps + 1):
    measured = {"output": 4 * speed, "fuel": speed**2}
    socket.send_json({"time": step * dt, **measured, "done": step == steps})
    throttle = socket.recv_json()["throttle"]
    speed += dt * (throttle - speed) / 0.25  # a lag of 0.25 s
print(f"throttle {throttle:.3f}")
