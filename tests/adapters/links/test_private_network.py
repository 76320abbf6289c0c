"""Runs the tests that are marked `private_network`, in a network that has only loopback."""

import subprocess
import sys

import pytest

from sim.servers import Missing, network
from tests.support import ROOT, require

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("which", ["epics", "not epics"])
def test_in_a_private_network(which, tmp_path):
    tests = [f"tests/adapters/links/test_{name}.py" for name in ("epics", "opcua", "promises")]
    tests.append("tests/end_to_end/test_signal_examples.py")
    options = ["-q", "-m", "private_network", "-k", which, f"--basetemp={tmp_path}"]
    try:
        command = network.private([sys.executable, "-m", "pytest", *options, *tests])
    except Missing as missing:
        require(False, missing)
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    require("SKIPPED" not in result.stdout, result.stdout.rpartition("needs ")[2].split("\n")[0])
