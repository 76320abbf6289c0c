"""Run a command in a network of its own: `python -m sim.servers COMMAND...`."""

import subprocess
import sys

from sim.servers import Missing, network

if __name__ == "__main__":
    try:
        sys.exit(subprocess.run(network.private(sys.argv[1:])).returncode)
    except Missing as missing:
        sys.exit(f"This needs {missing}.")
