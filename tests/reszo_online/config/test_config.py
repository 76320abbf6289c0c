"""Config files: as editors save them, as people mistype them, and at their limits."""

import math
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reszo_online.config import ConfigError, journal_path, load_config, parse_config, tables
from reszo_online.config.adapter import build_adapter
from reszo_online.config.build import Recipe
from reszo_online.config.load import TABLES
from tests.support import ROOT

CLEAN = """\
[objective]
goal = "maximize"
unit = "µW"

[[inputs]]
name = "voltage"
start = 30.0
min = 20.0
max = 55.0
max_step = 0.5

[method]
name = "l-reszo"
step_size = 0.1

[loop]
period = 0.1
on_exit = "stay"

[adapter]
type = "zmq"
connect = "tcp://127.0.0.1:5555"
"""


@pytest.fixture
def load(tmp_path):
    """All that a run takes from a file, checked as `reszo check` does."""

    def load(content):
        path = tmp_path / "plant.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        config = load_config(path)
        return config, Recipe(config, build_adapter(config).resolution()).arguments

    return load


def shouted(text):
    text = re.sub(r"(?m)^(\[+\w+\]+|\w+ =)", lambda match: match[0].upper(), text)
    return re.sub(r'"(maximize|l-reszo|stay|zmq)"', lambda match: match[0].upper(), text)


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper case": shouted(CLEAN),
    "whole numbers": CLEAN.replace(".0\n", "\n"),
    "quoted number": CLEAN.replace("30.0", '"30.0"'),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_to_save_it_gives_the_same_run(load, form):
    (clean, clean_arguments), (config, arguments) = load(CLEAN), load(SAVED[form])
    assert (config.settings(), arguments) == (clean.settings(), clean_arguments)


MISTAKES = [
    ("max_step", "maxstep", "[[inputs]] 'voltage' maxstep: unknown key. Did you mean 'max_step'?"),
    ("[loop]", "[lop]", "lop: unknown key. Did you mean 'loop'?"),
    ("connect", "conect", "[adapter] conect: unknown key. Did you mean 'connect'?"),
    ("step_size", "stepsize", "[method] stepsize: 'l-reszo' has no such option. Did you mean"),
    ("step_size = 0.1", "step_size = -1", "[method] step_size: must be a finite number above"),
    ("step_size", "max_step", "[method] max_step: does not belong here. Use [[inputs]] max_step"),
    ("max_step = 0.5", "period = 1", "period: unknown key. Move it to [loop]"),
    ('"maximize"', '"maximum"', "goal: 'maximum' is not a choice. Did you mean 'maximize'?"),
    ('"l-reszo"', '"lreszo"', "[method] name: 'lreszo' is unknown. Did you mean 'l-reszo'?"),
    ('"zmq"', '"zeromq"', "Did you mean 'zmq'?"),
    ("start = 30.0", "", "start: is missing, and the plant cannot be asked"),
    ("start = 30.0", "start = 60", "start: 60.0 is outside min..max"),
    ("start = 30.0", "start = nan", "start: must be a finite number"),
    ("start = 30.0", "start = true", "start: must be a number, not true or false"),
    ("start = 30.0", "start = 30\nSTART = 31", "start: is given twice, in two letter cases"),
    ("start = 30.0", "start = 30\nsafe = 0", "safe: 0.0 is outside min..max"),
    ("start = 30.0", "start = 30,5", "decimal point"),
    ("start = 30.0", "start = 30 V", "Leave the unit out"),
    ("min = 20.0", "min = 56", "min: 56.0 is above max = 55.0. Swap them"),
    ("max_step = 0.5", "max_step = 0", "max_step: must be greater than 0"),
    ("max_step = 0.5", "max_step = 0.5\nresolution = 1", "max_step: is below resolution"),
    ("max_step = 0.5", "min_dither = 2\nmax_dither = 1", "min_dither: is above max_dither"),
    ("max_step = 0.5", "max_dither = 1", "[[inputs]] max_dither: 'l-reszo' has no such option"),
    ("max_step = 0.5", "count = 2001", "2001 inputs pass the limit of 2000"),
    ("max_step = 0.5", f"count = {10**15}", "pass the limit of 2000"),
    ("max_step = 0.5", "count = 3\nsafe = [20, 21]", "safe: has 2 values. Give one, or 3"),
    ('"voltage"', '"cost"', "'cost' is a column of `reszo export`"),
    ('"voltage"', "voltage", "Put text in quotes"),
    ('"voltage"', "“voltage”", "curly quotes"),
    ('"voltage"', '"volt\u200bage"', "name: holds an invisible character (U+200B)"),
    ("[objective]", "```toml\n[objective]", "Remove the lines of backticks"),
    ("step_size = 0.1", "step_size = 0.1\nStep_Size = 1", "[method]: has a key twice"),
    ("[[inputs]]", "[inputs]", "Start each with [[inputs]]"),
    ("period = 0.1", "period = 0.1\nsettle = 1", "period: is shorter than settle"),
    ('"stay"', '"safe"', "on_exit: is 'safe', but no input has a safe value"),
    ("[loop]", '[[outputs]]\nname = "voltage"\n[loop]', "'voltage': is used twice"),
    ("[loop]", '[[outputs]]\nname = "t"\nmax = 9\n[loop]', "use the method 'auto'"),
    ("[loop]", '[[outputs]]\nname = "t"\nmax = 9\ntrip = 8\n[loop]', "trip: lies inside min..max"),
    ("[loop]", '[state]\npath = "plant.toml"\n[loop]', "[state] path: names the config"),
    ("[loop]", '[state]\npath = "C:\\data\\p.db"\n[loop]', "single quotes"),
    ("[loop]", '[state]\npath = "."\n[loop]', "is a folder. Name a file"),
    ("step_size", "self", "[method] self: unknown key"),
    ("period = 0.1", "period = 0", "period: must be greater than 0. For none, leave the key out"),
    ("max_step = 0.5", "min_dither = 50", "min_dither: is wider than min..max"),
    ("[loop]", '[http]\nlisten = "x:y"\n[loop]', 'listen: must be "host:port"'),
    ("max_step = 0.5", "trip = 60", "Move it to [[outputs]] or [objective]"),
    ("period = 0.1", "inputs = []", "inputs: unknown key. Move it to the top of the file"),
    ("[objective]", "inputs = []\n[objective]", "already written in [ ] or { } above"),
    ("max_step", "max", "This table has that key already"),
    ("max_step", "slew_rate", "Did you mean 'max_step'? It is for each cycle, so multiply"),
    ("period", "sample_time", "sample_time: unknown key. Did you mean 'period'?"),
    ("period = 0.1", 'period = "100 ms"', "not '100 ms'. Leave the unit out; times are in"),
    ("[loop]", "% timing\n[loop]", "Start comments with #"),
    ("[objective]", "import zmq", "This looks like Python"),
    ("step_size", "gain", "Choose from: radius, scale, step_size, warmup_radius, warmup_step_size"),
    ("max_step = 0.5", "resolution = 30", "only one multiple of resolution (30.0)"),
    ('"zmq"\nconnect =', '"python"\nfunction = "C:\\temp.py:f" #', "Write / in place of \\"),
    ("[loop]", "[link.plc]\n[loop]", "Did you mean 'links'?"),
    ("[loop]", "[http]\nport = 8750\n[loop]", "Did you mean 'listen'?"),
    ('"maximize"', '"max"', "Did you mean 'maximize'?"),
    ("[[inputs]]", "[inputs]\n[[inputs]]", "in double brackets: [[inputs]]"),
    ("[loop]", "#" * 2**20, "larger than the limit of 1 MiB"),
    ("[loop]", "x = " + "[" * 9999, "too deeply nested"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_an_error_names_the_file_the_key_and_the_fix(load, old, new, message):
    with pytest.raises(ConfigError, match=r"plant\.toml: ") as raised:
        load(CLEAN.replace(old, new))
    assert message in str(raised.value)


def test_a_name_without_its_ending_gets_a_suggestion(load, tmp_path):
    load(CLEAN)
    with pytest.raises(ConfigError, match=r"Did you mean .*plant\.toml\?"):
        load_config(tmp_path / "plant")


def test_a_code_page_is_not_guessed(load):
    with pytest.raises(ConfigError, match=r"line 3 is not UTF-8.*Save it as UTF-8"):
        load(CLEAN.encode("cp1252"))


def test_all_problems_are_told_at_once(load):
    with pytest.raises(ConfigError) as raised:
        load(CLEAN.replace("period", "perod").replace("goal", "gaol").replace("min =", "mn ="))
    assert len(raised.value.problems) == 3


def test_count_stands_for_many_inputs(load):
    config, arguments = load(CLEAN.replace("start = 30.0", "count = 3\nstart = [30, 31, 32]"))
    assert [(t.name, t.start) for t in config.inputs] == [(f"voltage{i}", 30 + i) for i in range(3)]
    assert arguments["bounds"] == [[20, 55]] * 3


def test_outputs_and_dither_limits_reach_the_seeker(load):
    text = CLEAN.replace('name = "l-reszo"\nstep_size = 0.1', "")
    text = text.replace("max_step = 0.5", "min_dither = 0.1\n[[inputs]]\nname = 'b'\nstart = 0")
    text += '[[outputs]]\nname = "heat"\nmax = 70\ntrip = 85\n[[outputs]]\nname = "flow"'
    config, arguments = load(text)
    assert config.method.name == "auto"
    assert arguments["constraints"] == {"heat": [None, 70]}
    assert arguments["min_dither"] == [0.1, None]


@pytest.mark.parametrize(
    ("keys", "levels"),
    [
        ({"trip": 85}, (-math.inf, 85)),
        ({"trip": "85"}, (-math.inf, 85)),
        ({"max": 70, "trip": 85}, (-math.inf, 85)),
        ({"min": 10, "trip": 5}, (5, math.inf)),
        ({"min": 10, "max": 70, "trip": 5}, (5, math.inf)),
        ({"min": 10, "max": 70, "trip": 85}, (-math.inf, 85)),
        ({"trip": [5, math.inf]}, (5, math.inf)),
    ],
)
def test_which_side_an_outputs_trip_is_on(keys, levels):
    assert tables.Output(name="heat", **keys).trip_levels == levels


def test_paths_start_at_the_config(load, tmp_path):
    assert load(CLEAN)[0].journal == tmp_path / "plant.db"
    config, _ = load(CLEAN + '[state]\npath = "runs/a.db"')
    assert config.journal == journal_path(config.path) == tmp_path / "runs" / "a.db"


def test_a_broken_config_still_leads_to_its_own_journal_and_no_other(tmp_path):
    path = tmp_path / "plant.toml"
    (tmp_path / "plant.db").touch()
    path.write_text(CLEAN + "half typed")
    assert journal_path(path) == tmp_path / "plant.db"
    (tmp_path / "other.db").touch()
    path.write_text('[state]\npath = "other.db"\n' + CLEAN + "half typed")
    assert journal_path(path) == tmp_path / "other.db"


def test_every_key_is_documented():
    page = (ROOT / "docs" / "keys.md").read_text(encoding="utf-8")
    models = [*TABLES.values(), tables.Input, tables.Output]
    assert [key for model in models for key in model.model_fields if f"`{key}`" not in page] == []


VALUES = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.dates()
    | st.just(10**400),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)
MODELS = TABLES | {"inputs": tables.Input, "outputs": tables.Output}
KEYS = [(name, key) for name, model in MODELS.items() for key in model.model_fields]
KEYS += [("method", key) for key in ("scale", "window", "radius")]
KEYS += [("adapter", key) for key in ("type", "connect", "curve")]


@pytest.mark.parametrize("table", [*MODELS, "adapter"])
@given(data=st.data())
def test_any_value_is_taken_or_refused_in_words(table, data):
    document = tomllib.loads(CLEAN + '[[outputs]]\nname = "heat"')
    target = document.setdefault(table, {})
    key = data.draw(st.sampled_from([key for name, key in KEYS if name == table]))
    (target[0] if isinstance(target, list) else target)[key] = data.draw(VALUES)
    try:
        config = parse_config(document, ROOT / "plant.toml")
        Recipe(config, build_adapter(config).resolution())
    except ConfigError as error:
        assert "plant.toml: " in str(error)
    else:
        assert config.settings()["inputs"]
