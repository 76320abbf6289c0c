"""What the sketch Probe.ino is set to, and what it reports."""

import numpy as np

SAFE, WATCHDOG_MS = -0.5, 1500  # of the first input; the others are safe at 0


def applied(board):
    """(milliseconds, first input, second input) of each call of the sketch's `apply`."""
    rows = [line.split()[1:] for line in list(board.lines) if line.startswith("applied")]
    return [(int(ms), *np.uint32(list(map(int, bits))).view(np.float32)) for ms, *bits in rows]
