"""A program per cycle, with real programs."""

import json
import math
import os
import signal
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from adapters import LinkError, ReadingError, SetupError, Wiring
from adapters.command.reply import ReplyReader
from adapters.readings import as_reading
from tests.adapters.rigs import PATIENCE, build, opened
from tests.adapters.serial_rigs import wait_for
from tests.support import require_tool


def shell(script, *arguments, **keys):
    """The arguments are $1, $2 and so on."""
    command = [require_tool("sh"), "-c", script, "sh", *arguments]
    return {"type": "command", "command": command, **keys}


def run(table, folder, setpoint=(1.5, -2.0), timeout=PATIENCE, **wiring):
    with opened(table, folder=folder, **wiring) as adapter:
        return adapter.exchange(7, setpoint, timeout)


def test_the_values_follow_the_arguments(tmp_path):
    assert run(shell('echo "$@" > seen; echo 4', "-x"), tmp_path).cost == 4
    assert (tmp_path / "seen").read_text() == "-x 1.5 -2.0\n"


def test_placeholders_are_filled_in_and_other_text_stays_as_it_is(tmp_path):
    words = ["--a={a:.1f}", '{"b": {b:d}}', "$HOME; {c} *"]
    table = shell('printf "%s\\n" "$@" > seen; echo 4', *words)
    assert build(table).resolution() == [0.1, 1.0]
    assert run(table, tmp_path, [1.26, -2]).applied == [1.3, -2]
    assert (tmp_path / "seen").read_text().splitlines() == ["--a=1.3", '{"b": -2}', "$HOME; {c} *"]


def test_the_setpoint_on_standard_input(tmp_path):
    assert run(shell("cat > seen; echo $#", stdin=True), tmp_path).cost == 0
    request = json.loads((tmp_path / "seen").read_text())
    assert request == {"seq": 7, "setpoint": [1.5, -2], "inputs": {"a": 1.5, "b": -2}}


def test_a_batch_simulator_reads_one_file_and_writes_another(tmp_path):
    (tmp_path / "deck.in").write_bytes(b"flow { \xb5 {a:.2f}; }\r\nP={b}\r\n")
    (tmp_path / "out").write_text("P=99\n")
    keys = {"input_template": "deck.in", "input_file": "deck", "reply_file": "out"}
    table = shell("test -e broken || cp deck out", pattern=r"^P=(\S+)", **keys)
    with opened(table, folder=tmp_path) as adapter:
        assert adapter.exchange(1, [1.5, -2], PATIENCE).cost == -2
        assert (tmp_path / "deck").read_bytes() == b"flow { \xb5 1.50; }\r\nP=-2.0\r\n"
        (tmp_path / "broken").touch()
        with pytest.raises(ReadingError, match="cannot read the reply"):
            adapter.exchange(2, [1, 1], PATIENCE)
    assert (tmp_path / "out.orig").read_text() == "P=99\n"


def test_a_failed_program_gives_no_cost_but_its_outputs_reach_the_trips(tmp_path):
    table = shell("""echo '{"cost": 1, "heat": 200}'; echo "mesh too coarse" >&2; exit 3""")
    with pytest.raises(ReadingError, match="status 3: mesh too coarse") as caught:
        run(table, tmp_path, outputs=["heat"])
    error = caught.value
    assert (error.outputs, error.cost, error.applied) == ({"heat": 200}, None, None)


def test_an_unusable_reply_of_a_program_that_succeeded_confirms_the_setpoint(tmp_path):
    with pytest.raises(ReadingError, match="Set a 'pattern'") as caught:
        run(shell("echo power: 3 of 4"), tmp_path)
    assert caught.value.applied == [1.5, -2]


@pytest.mark.parametrize("ending", ["timeout", "interruption", "exit"])
def test_no_grandchild_is_left_to_write_later(tmp_path, ending):
    os.mkfifo(tmp_path / "alive")
    alive = os.open(tmp_path / "alive", os.O_RDONLY | os.O_NONBLOCK)
    then = {"timeout": "wait", "interruption": "kill -USR1 $PPID; wait", "exit": "echo 1"}[ending]
    table = shell(f"trap '' TERM; exec 3> alive; echo up >&3; sleep 100 & {then}")
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        if ending == "exit":
            assert run(table, tmp_path).cost == 1
        else:
            with pytest.raises(LinkError if ending == "timeout" else KeyboardInterrupt):
                run(table, tmp_path, timeout=0.7 if ending == "timeout" else 1e5)
    finally:
        signal.signal(signal.SIGUSR1, before)

    def nobody_holds_it():
        try:
            return os.read(alive, 10) == b""
        except BlockingIOError:
            return False

    assert os.read(alive, 10) == b"up\n"
    wait_for(nobody_holds_it)
    os.close(alive)


def test_much_output_neither_blocks_nor_hides_the_last_line(tmp_path):
    code = "import sys; print('1\\n' * 10**6, file=sys.stderr); print('12345\\n' * 10**6 + '8')"
    assert run({"type": "command", "command": [sys.executable, "-Sc", code]}, tmp_path).cost == 8


def test_a_second_program_tells_the_position(tmp_path):
    table = shell("touch moved", readback=shell("echo [3, 4.5]")["command"])
    with opened(table, folder=tmp_path) as adapter:
        assert (adapter.readable(), adapter.read_position(1, PATIENCE)) == ([True] * 2, [3, 4.5])
    assert not (tmp_path / "moved").exists()


@pytest.mark.parametrize(
    ("name", "fix"),
    [
        ("solver", 'write "./solver"'),
        ("./notes.py", "Make it executable"),
        ("python plant.py", "an item of its own"),
        ("./gone", "Give its path"),
    ],
)
def test_a_program_that_cannot_be_run(tmp_path, name, fix):
    (tmp_path / "solver").touch(0o755)
    (tmp_path / "notes.py").touch(0o644)
    adapter = build({"type": "command", "command": [name]}, folder=tmp_path)
    assert fix in adapter.hazards()[0]
    with pytest.raises(SetupError, match=fix):
        adapter.open()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "solver --fast"}, "write a list"),
        ({"command": ["solver", "{a}", "{bb}"]}, "never sets the input 'b'"),
        ({"command": ["solver", "{a:s}", "{b}"]}, "no format for 'a'"),
        ({"input_file": "deck"}, "give both"),
        ({"input_file": "deck", "input_template": "./deck"}, "must all differ"),
        ({"input_file": "deck", "input_template": "gone"}, "cannot read input_template"),
        ({"pattern": "(.)(.)"}, "which group"),
    ],
)
def test_bad_configs(tmp_path, keys, message):
    with pytest.raises((SetupError, ValidationError), match=message):
        build({"type": "command", "command": ["solver"]} | keys, folder=tmp_path)


def test_a_misspelt_placeholder_is_pointed_out():
    (hazard,) = build(shell("true", "{flwo}"), inputs=["flow"]).hazards()
    assert "Did you mean 'flow'" in hazard


def read(text, pattern=None):
    reading = as_reading(ReplyReader(pattern, Wiring(["a"], ["heat"])).read(text))
    return reading.cost, dict(reading.outputs)


BOTH = r"P = (?P<cost>\S+)|T = (?P<heat>\S+)"


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("step 1\nstep 2\n +.5e1 \n\n", None, (5, {})),
        ("  0.125D+02\n", None, (12.5, {})),
        ('log\n{"cost": 1, "outputs": {"heat": 2}}\n', None, (1, {"heat": 2})),
        ('{\n  "cost": 1,\n  "heat": 2,\n  "other": 3\n}\n', None, (1, {"heat": 2})),
        ("P = 1\nT = inf\nP = -2.5D-01\ndone\n", BOTH, (-0.25, {"heat": math.inf})),
    ],
)
def test_replies(text, pattern, expected):
    assert read(text, pattern) == expected


@pytest.mark.parametrize(
    ("text", "pattern", "message"),
    [
        ("", None, "reply is empty"),
        ("1\nnan\n", None, "not a finite number"),
        ("1,5\n", None, "neither a number nor JSON"),
        ('{"error": "diverged"}', None, "diverged"),
        ("T = 4\nbye\n", BOTH, "finds no cost.*'bye'"),
        ("P = 1\nP = ****\n", BOTH, "not one number"),
        ("T=1 P=1.5e3\n", r"T=(?P<heat>\d) P=([\d.]+)", "more of a number"),
    ],
)
def test_unusable_replies(text, pattern, message):
    with pytest.raises(ReadingError, match=message):
        read(text, pattern)


@given(st.text('0123456789.-eD{}[]":, \ncostPT=', max_size=24), st.sampled_from([None, BOTH]))
def test_any_reply_gives_a_finite_cost_or_an_error(text, pattern):
    try:
        cost, _ = read(text, pattern)
    except ReadingError:
        return
    assert math.isfinite(cost)
