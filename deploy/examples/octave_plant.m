% Start it with `octave octave_plant.m`, then: reszo run zeromq.toml
pkg load zeromq
socket = zmq_socket(ZMQ_REP);
zmq_bind(socket, "tcp://127.0.0.1:5555");
while true
  request = jsondecode(char(zmq_recv(socket, 65536)));
  x = request.setpoint;                       % apply these to your plant
  cost = (x(1) - 3)^2 + 2 * (x(2) + 1)^2;     % and measure this
  zmq_send(socket, sprintf('{"seq": %d, "cost": %.17g}', request.seq, cost));
end
