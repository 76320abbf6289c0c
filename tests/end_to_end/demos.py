"""`reszo demo` as a process, and what it prints."""

import os
import re
import subprocess
import sysconfig
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

SCRIPT = [Path(sysconfig.get_path("scripts")) / "reszo"]
BAR = r"cycle +(\d+)  \S+ +(\S+) MW"
RUNNING = r"running: cycle [1-9]"
PAGE = r"(http://127\.0\.0\.1:\d+)"


def add_users_modules(folder):
    """Users often own these, and our packages have the same names."""
    (folder / "adapters").mkdir(parents=True)
    (folder / "adapters" / "__init__.py").write_text("TARGET = 0.5\n")
    (folder / "sim.py").write_text("def cost(x):\n    return (x[0] - 0.5) ** 2\n")
    return folder


class Demo:
    def __init__(self, process, folder, temporary):
        self.process, self.folder, self.temporary = process, folder, temporary
        self.output = ""
        self._files = set(folder.rglob("*"))

    def wait_for(self, pattern):
        while not (found := re.search(pattern, self.output)):
            line = self.process.stdout.readline()
            assert line, f"it ended without {pattern!r}:\n{self.output}"
            self.output += line
        return found

    def fetch(self, route):
        address = self.wait_for(PAGE)[1] + route
        with build_opener(ProxyHandler({})).open(address, timeout=40) as reply:
            return reply.read().decode()

    def finish(self):
        """The exit status. The plant writes to the same pipe, so by then it has ended too."""
        self.output += self.process.stdout.read()
        assert "Traceback" not in self.output, self.output
        assert set(self.folder.rglob("*")) == self._files
        return self.process.wait()


@contextmanager
def demo(tmp_path, *flags, reszo=SCRIPT, **variables):
    """Runs in a folder of the user's modules, as a terminal's job does: in a group of its own."""
    folder, temporary = add_users_modules(tmp_path / "home"), tmp_path / "temporary"
    temporary.mkdir()
    with subprocess.Popen(
        [*reszo, "demo", *flags],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(temporary), "PYTHONIOENCODING": "utf-8"} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        start_new_session=True,
    ) as process:
        try:
            yield Demo(process, folder, temporary)
        finally:
            process.kill()
