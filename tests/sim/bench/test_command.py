"""`reszo bench`: partial runs add up, and a page is filled from what was saved."""

import json
import sys
from importlib.util import find_spec

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from reszo_online.cli import app
from sim.bench import paper, peers, speed
from sim.bench.tables import Table, fill
from sim.bench.tasks import Task, execute
from tests.support import ROOT, require

PAGE = "Before.\n\n<!-- table peers-whole -->\nold\n<!-- end -->\n\nAfter.\n"


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, ["bench", *line.split()], catch_exceptions=False)


def saved(tmp_path, name):
    return json.loads((tmp_path / "bench-results" / name).read_text())["results"]


def test_partial_runs_merge_and_fill_a_page(bench, tmp_path):
    require(find_spec("matplotlib"), "the extra `plot`")
    assert bench("PEERS --quick --only quantised/spsa --runs 2 --workers 2").exit_code == 0
    first = saved(tmp_path, "peers-quick.json")
    assert first["quantised/spsa"]["runs"] == 2

    second = bench("--quick --only quantised/auto --only network/rszo --workers 1")
    assert second.exit_code == 0
    assert "diverges" in second.stdout
    merged = saved(tmp_path, "peers-quick.json")
    assert merged.keys() == {"quantised/spsa", "quantised/auto"}
    assert merged["quantised/spsa"] == first["quantised/spsa"]

    page = tmp_path / "page.md"
    page.write_text(PAGE, encoding="utf-8")
    assert bench("--quick --saved --page page.md").exit_code == 0
    text = page.read_text(encoding="utf-8")
    assert text.startswith("Before.") and text.endswith("<!-- end -->\n\nAfter.\n")
    assert "| quantised, d = 3 | 0." in text and "old" not in text
    images = {path.name: path.read_bytes()[1:4] for path in (tmp_path / "images").iterdir()}
    assert images == {"peers.png": b"PNG", "paper-cases.png": b"PNG"}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("paper --only rigde", "ridge"),
        ("peers --saved", "without --saved"),
        ("peers --only cma-es", "pip install '.[peers]'"),
        ("speed --only small --page latin.md", "not UTF-8"),
        ("speed --only small --out latin.md", "latin.md"),
    ],
)
def test_bad_usage_is_refused_before_any_work(bench, tmp_path, monkeypatch, line, advice):
    monkeypatch.setitem(sys.modules, "cma", None)
    (tmp_path / "latin.md").write_bytes(b"\xb5s")
    result = bench(line)
    assert result.exit_code == 2
    assert advice in result.stderr
    assert not (tmp_path / "bench-results").exists()


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format": 2, "results": {}}', '{"format": 1, "results": {"loop": {}}}']
)
def test_a_file_that_cannot_be_read_is_left_alone(bench, tmp_path, text):
    (path := tmp_path / "speed.json").write_text(text)
    result = bench("speed --saved --out .")
    assert result.exit_code == 2
    assert "move it away" in result.stderr
    assert path.read_text() == text


def test_a_task_that_fails_costs_no_other_result(bench, tmp_path, monkeypatch):
    tasks = [
        Task("viewers", lambda seed: 1 / seed, alone=True),
        Task("loop", lambda seed: {"figures": {"cycles": 7}}, alone=True),
    ]
    monkeypatch.setattr(speed, "tasks", lambda quick, runs: tasks)
    result = bench("speed")
    assert result.exit_code == 1
    assert "viewers: ZeroDivisionError" in result.stderr
    assert saved(tmp_path, "speed.json").keys() == {"loop"}


def test_workers_give_runs_in_the_order_of_their_seeds_and_report_errors():
    tasks = [Task("good", str, 5, lambda runs: {"seeds": runs}), Task("bad", len, 2)]
    outcomes = [(task.name, entry) for task, entry in execute(tasks, 2)]
    assert len(outcomes) == 7
    entries = {name: entry for name, entry in outcomes if entry}
    assert entries["good"] == {"seeds": list("01234"), "runs": 5}
    assert isinstance(entries["bad"], TypeError)


@given(st.text(st.characters(exclude_characters="<")))
def test_filling_twice_is_filling_once(cell):
    tables = [Table("peers-whole", "Title:", ["a", "b"], [["\\1", cell]])]
    once = fill(PAGE, tables)
    assert cell in once
    assert fill(once, tables) == once


def test_the_page_has_a_place_for_every_table():
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    for suite in (paper, peers, speed):
        for table in suite.tables({}):
            assert f"<!-- table {table.name} -->" in page
