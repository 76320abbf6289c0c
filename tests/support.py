"""Helpers that tests of every package share."""

import os
import shutil
import socket
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RESZO = [sys.executable, "-P", "-m", "reszo_online"]


def require(present, what):
    """Skip for users who lack a system tool or an extra. In CI, nothing may be missing."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def require_tool(name):
    path = shutil.which(name)
    require(path, f"{name} on the PATH")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
