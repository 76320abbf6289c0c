"""The server's life beside the controller's, and the token's file."""

import os
import pty
import signal
import socket
import time
from dataclasses import replace

import pytest

from reszo_online.config import load_config
from reszo_online.journal import JournalReader
from reszo_online.web import serve
from reszo_online.web.token import WebError, load_token
from tests.reszo_online.web.runs import ask, finish, until


def cycles(run):
    with JournalReader(run.journal) as reader:
        return reader.status().cycles


def is_free(port):
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def test_the_loop_outlives_a_frozen_and_a_killed_server_which_never_outlives_it(run):
    first = run.start().server
    for fate in (signal.SIGSTOP, signal.SIGKILL):
        os.kill(first, fate)
        enough = cycles(run) + 5
        until(lambda enough=enough: cycles(run) > enough)
    assert run.status["state"] == "running"
    assert run.server != first
    assert "The loop goes on" in run.log
    run.kill()
    until(lambda: is_free(run.port))


def test_a_taken_port_does_not_stop_the_run(run):
    run.configure(loop="cycles = 5")
    with socket.create_server(("127.0.0.1", run.port)):
        assert run.launch().process.wait() == 0
    assert cycles(run) == 5
    assert "Set another [http] listen" in run.log


def test_a_terminal_is_shown_the_address_with_the_token(run):
    run.configure(loop="cycles = 5")
    ours, theirs = pty.openpty()
    run.launch(stderr=theirs)
    os.close(theirs)
    with os.fdopen(ours, errors="replace") as terminal:
        line = next(line for line in terminal if "live page" in line)
    assert line.split()[-1] == f"{run.url}#token={run.token}"


def test_health_fails_once_the_loop_gives_no_sign_of_life(run):
    status = replace(finish(run), state="running", live=True, time=time.time(), stall_after=600)
    run.config.write_text(run.config.read_text().partition("listen")[0] + "listen = 0")
    with serve(load_config(run.config), lambda: status, print) as page:
        assert page.url.startswith("http://127.0.0.1:")
        port = int(page.url.strip("/").rpartition(":")[2])
        assert ask(port, "/healthz").status == 200
        status = replace(status, time=status.time - 601)
        until(lambda: ask(port, "/healthz").status == 503)
        assert ask(port, "/healthz").text.startswith("stalled")
        assert ask(port, "/api/status").json["stalled"]
        assert ask(port, "/api/pause", "POST", run.token).status == 202
        run.journal.unlink()
        assert "no run" in ask(port, "/api/history").json["error"]
    assert is_free(port)


def test_the_token_is_kept_until_others_could_read_it(tmp_path):
    path = tmp_path / "plant.token"
    token = load_token(path)
    assert load_token(path) == token
    path.chmod(0o644)
    assert load_token(path) != token
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_token_of_ones_own_may_come_from_a_windows_editor(tmp_path):
    path = tmp_path / "plant.token"
    path.touch(0o600)
    path.write_bytes(b"\xef\xbb\xbfcorrect-horse-battery\r\n")
    assert load_token(path) == "correct-horse-battery"


@pytest.mark.parametrize("content", ["short", "[loop]\nperiod = 0.1 # a config\n"])
def test_a_file_that_is_no_token_is_left_alone(tmp_path, content):
    path = tmp_path / "plant.token"
    path.write_text(content)
    with pytest.raises(WebError, match="holds no token"):
        load_token(path)
    assert path.read_text() == content
