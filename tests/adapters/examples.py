"""The files in deploy/examples, run through the real `reszo`."""

import csv
import io
import json
import re
import subprocess
from contextlib import contextmanager

from tests.support import RESZO, ROOT


def copy_example(name, folder, changes=None):
    """A copy with each key of `changes` replaced by its value. A config gets a seed."""
    text = (ROOT / "deploy/examples" / name).read_text()
    text += "[method]\nseed = 1\n" if name.endswith(".toml") else ""
    if changes:  # in one pass, since a new port number may begin like an old one
        text = re.sub("|".join(map(re.escape, changes)), lambda found: changes[found[0]], text)
    (folder / name).write_text(text)
    return folder / name


@contextmanager
def started(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def reszo(*arguments, status=0, **options):
    result = subprocess.run(
        [*RESZO, *arguments], capture_output=True, text=True, timeout=150, **options
    )
    assert status in (None, result.returncode), result.stdout + result.stderr
    return result


def run(config):
    """The estimate that the run ends with."""
    reszo("run", config)
    return json.loads(reszo("status", config, "--json").stdout)["estimate"]


def readings(config):
    rows = csv.DictReader(io.StringIO(reszo("export", config).stdout))
    return [row for row in rows if row["status"] == "ok"]
