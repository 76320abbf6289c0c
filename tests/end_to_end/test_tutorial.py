"""The tutorial's commands and edits, as they are printed. A comment before a block says how."""

import os
import shlex
import socket
import subprocess
import sysconfig
import time
from contextlib import ExitStack, suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.reszo_online.processes import until
from tests.support import ROOT
from tests.test_docs import BLOCK

pytestmark = pytest.mark.slow

PATH = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]


def edited(text, note, lines):
    if note == "at the end":
        return f"{text}\n{lines}\n"
    old = note.removeprefix("after ").removeprefix("in place of ")
    assert text.count(old) == 1
    return text.replace(old, f"{old}\n{lines}" if note.startswith("after ") else lines)


@pytest.mark.timeout(280)
def test_it_leads_to_a_verified_gain(tmp_path):
    for port in (5025, 8750):  # whatever else listens there must get none of our commands
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            pytest.skip(f"the tutorial's port {port} is in use")
    config, terminals = tmp_path / "plant.toml", {}
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": PATH}, "text": True}

    def prints(line, words):
        result = subprocess.run(shlex.split(line), capture_output=True, **options)
        assert result.returncode == 0, result.stderr
        return words in result.stdout

    with ExitStack() as stack:
        for note, kind, code in BLOCK.findall((ROOT / "docs/tutorial.md").read_text("utf-8")):
            if note == "not run" or kind == "text":
                continue
            if kind == "toml":
                config.write_text(edited(config.read_text(), note, code.strip()))
            elif note.startswith("terminal"):
                pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
                process = subprocess.Popen(shlex.split(code), **pipes, **options)
                terminals[note] = stack.enter_context(process)
                stack.callback(process.kill)
                next(line for line in process.stdout if "127.0.0.1:" in line)
                if note == "terminal 3":
                    until(page_answers)
            elif note.startswith("until"):
                while not prints(code, note.partition(": ")[2]):
                    time.sleep(2)
            else:
                assert all(prints(line, note.partition(": ")[2]) for line in code.splitlines())
        assert terminals["terminal 3"].wait(60) == 0
    assert (tmp_path / "plant.html").exists()


def page_answers():
    with suppress(OSError), build_opener(ProxyHandler({})).open("http://127.0.0.1:8750") as page:
        return page.status == 200
