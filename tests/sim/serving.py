"""`reszo sim` as a second process."""

import json
import subprocess
from contextlib import contextmanager

from tests.support import RESZO

ANY_PORT = ("--bind", "tcp://127.0.0.1:*")


@contextmanager
def serving(folder, *arguments):
    """Yields the process, with the address that it printed as `.address`."""
    command = [*RESZO, "sim", *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().strip()
            assert process.address, "reszo sim did not start"
            yield process
        finally:
            process.kill()


def requests(log):
    """What `--log` wrote."""
    return [json.loads(line) for line in log.read_text().splitlines()]
