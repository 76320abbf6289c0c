"""A plant in its own process. Start it, then: reszo run zeromq.toml"""

import zmq

socket = zmq.Context().socket(zmq.REP)
socket.bind("tcp://127.0.0.1:5555")
while True:
    request = socket.recv_json()
    voltage, focus = request["setpoint"]  # apply these to your plant
    cost = (voltage - 3.0) ** 2 + 2 * (focus + 1.0) ** 2  # and measure this
    socket.send_json({"seq": request["seq"], "cost": cost})
