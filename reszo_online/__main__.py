import sys
from pathlib import Path

# `python -m` puts the user's folder first, where a `sim.py` or a `serial.py` would hide ours.
if not sys.flags.safe_path and Path(sys.path[0]).resolve() != Path(__file__).resolve().parents[1]:
    del sys.path[0]

from reszo_online.cli import main

main()
