"""A network namespace that has nothing but loopback.

EPICS opens wildcard sockets and joins a multicast group whatever it is told, so it runs only there.
"""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from sim.servers.base import HOST, Missing, tool

MARK = "RESZO_PRIVATE_NETWORK"
EPICS = {
    "EPICS_IOCSH_HISTFILE": "",  # or an IOC leaves a file in the working folder
    **{f"EPICS_{client}_AUTO_ADDR_LIST": "NO" for client in ("CA", "PVA")},
    **{f"EPICS_{client}_ADDR_LIST": HOST for client in ("CA", "PVA")},
    **{f"EPICS_{client}_NAME_SERVERS": "" for client in ("CA", "PVA")},
    **{f"EPICS_{server}_AUTO_BEACON_ADDR_LIST": "NO" for server in ("CAS", "PVAS")},
    **{f"EPICS_{server}_BEACON_ADDR_LIST": HOST for server in ("CAS", "PVAS")},
    **{f"EPICS_{server}_INTF_ADDR_LIST": HOST for server in ("CAS", "PVAS")},
}


def private(command: Sequence[str]) -> list[str]:
    """The command, made to run in a new network. What it starts ends with it. Raises Missing."""
    unshare = [tool("unshare"), "--map-root-user", "--net", "--pid", "--kill-child"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        raise Missing("the right to make a network namespace")
    script = f'"$0" link set lo up && export {MARK}="$(readlink /proc/self/ns/net)" && "$@"'
    settings = [f"{name}={value}" for name, value in EPICS.items()]
    return [*unshare, "env", *settings, "sh", "-c", script, tool("ip"), *command]


def is_private() -> bool:
    return MARK in os.environ and os.environ[MARK] == str(Path("/proc/self/ns/net").readlink())


def set_up(up: bool) -> None:
    """Cut the private network, or mend it. Connections stay open, as when a cable is pulled."""
    if not is_private():
        raise Missing("a network of its own")
    subprocess.run([tool("ip"), "link", "set", "lo", "up" if up else "down"], check=True)
