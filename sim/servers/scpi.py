"""The reference plant as a SCPI instrument on a socket: `python -m sim.servers.scpi PORT`."""

import re
import socket
import sys
from collections import deque
from contextlib import suppress

from sim.servers.plant import INPUTS, Plant

COMMAND = re.compile(r"([XY])(\d+)(?:\?| ([-+.\deE]+))")
FIXED = {"*IDN?": "reszo,reference,0,0", "*OPC?": "1", "BAD?": "9.91E37"}  # the last is SCPI's NaN


class Instrument:
    def __init__(self) -> None:
        self._plant, self._errors = Plant(), deque[str](maxlen=20)

    def answer(self, line: str) -> str | None:
        found = COMMAND.fullmatch(line)
        if line in FIXED:
            return FIXED[line]
        if line == "SYST:ERR?":
            return self._errors.popleft() if self._errors else '0,"No error"'
        if not found or (index := int(found[2])) >= INPUTS:
            self._errors.append('-113,"Undefined header"')
        elif found[3] is None:
            return repr((self._plant.readback if found[1] == "X" else self._plant.output)(index))
        elif not self._plant.write(index, float(found[3])):
            self._errors.append('-221,"Settings conflict"')
        return None


def serve(port: int) -> None:
    """One client at a time, as on most instruments."""
    instrument, listener = Instrument(), socket.create_server(("127.0.0.1", port))
    print("ready", flush=True)
    while True:
        with listener.accept()[0] as client, client.makefile("rb") as lines, suppress(OSError):
            for line in lines:
                if (reply := instrument.answer(line.decode(errors="replace").strip())) is not None:
                    client.sendall(reply.encode() + b"\n")


if __name__ == "__main__":
    serve(int(sys.argv[1]))
