"""`reszo sim --link`: serve a simulated instrument in a link's own protocol."""

import re
import signal
import sys
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from reszo_online.cli.failure import fail
from reszo_online.text import printable

LinkOption = Annotated[
    str | None,
    typer.Option(
        metavar="TYPE",
        help="Serve a simulated instrument for this type of link: visa, serial or modbus. "
        "It takes --bind HOST:PORT, --write-config, --seed, --noise and --lag.",
    ),
]

_TAKEN = ("link", "bind", "write_config", "seed", "noise", "lag", "until_eof")
_ADDRESS = re.compile(rb"^(host|port|resource) = .*", re.MULTILINE)


def serve_device(context: typer.Context, flags: Mapping[str, Any]) -> None:
    from sim.devices import device_class
    from sim.devices.base import HOST, DeviceServer
    from sim.devices.config import PERIOD, device_config
    from sim.devices.panel import LAG, NOISE, Panel

    sources = {name: context.get_parameter_source(name) for name in context.params}
    given = {name for name, source in sources.items() if source and source.name != "DEFAULT"}
    for name in sorted(given.difference(_TAKEN)):
        what = "a plant's name" if name == "plant" else f"--{name.replace('_', '-')}"
        fail(f"{what} does not go with --link, which serves its own plant. Remove one of them.")
    link, path = flags["link"].lower(), flags["write_config"]
    lag = PERIOD * flags["lag"] if "lag" in given else LAG
    panel = Panel(lag, flags["noise"] if "noise" in given else NOISE, flags["seed"])
    try:
        kind = device_class(link)
        host, port = _address(flags["bind"] or f"{HOST}:{kind.PORT}", HOST)
    except ValueError as problem:
        fail(problem)
    try:
        server = DeviceServer(kind(panel), host, port)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        fail(f"cannot serve on {host}:{port}: {reason}. Choose another with --bind HOST:PORT.")
    stopping: list[object] = []
    signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
    with closing(server), suppress(KeyboardInterrupt):
        if path:
            _save(path, device_config(link, HOST if host == "0.0.0.0" else host, server.port))
        print(f"{host}:{server.port}", flush=True)
        if sys.stderr.isatty():
            print(printable(f"Serving a {link} device until Ctrl-C."), file=sys.stderr)
        while not stopping:
            server.step()


def _address(text: str, default_host: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:tcp://)?(?:([\w.-]+):)?([0-9]{1,5}|\*)", text)
    if not found or (port := int(found[2].replace("*", "0"))) > 65535:
        raise ValueError("write --bind as HOST:PORT, such as 127.0.0.1:5025, or * for a free port.")
    return found[1] or default_host, port


def _save(path: Path, config: str) -> None:
    """A file that is there already is replaced only if it differs in no more than the address."""
    data = config.encode()
    try:
        there = path.read_bytes().replace(b"\r\n", b"\n") if path.exists() else data
        if _ADDRESS.sub(b"", there) != _ADDRESS.sub(b"", data):
            fail(f"{path} holds other settings. Delete it, or choose another name.")
        path.write_bytes(data)
    except OSError as error:
        fail(f"{path} cannot be written ({error.strerror}). Choose another name.")
