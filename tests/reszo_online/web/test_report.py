import shutil

import pytest
from typer.testing import CliRunner

from reszo_online.cli import app
from reszo_online.web.documents import MASK, settings_document
from tests.reszo_online.web.pages import MARKUP, PHONE, fits
from tests.reszo_online.web.runs import INPUTS, finish
from tests.support import ROOT

RELEASED = ROOT / "tests/reszo_online/journal/fixtures/format-1.db"


def report(run, *arguments):
    return CliRunner().invoke(app, ["report", str(run.config), *map(str, arguments)])


def test_it_is_one_file_that_replaces_the_last(run):
    finish(run)
    before = set(run.folder.glob("*.html"))
    assert report(run).stdout.strip() == str(run.folder / "plant.html")
    finish(run, cycles=31)
    assert report(run).exit_code == 0
    [written] = set(run.folder.glob("*html*")) - before
    text = written.read_text("utf-8")
    assert '"cycles":31' in text
    assert '="static/' not in text


@pytest.mark.parametrize("name", ["plant.toml", "plant.db", "."])
def test_it_overwrites_nothing_else(run, name):
    finish(run)
    kept = run.config.read_bytes(), run.journal.read_bytes()
    result = report(run, "-o", run.folder / name)
    assert result.exit_code == 2
    assert "is no report" in result.stderr
    assert (run.config.read_bytes(), run.journal.read_bytes()) == kept


def test_a_missing_run_or_folder_is_explained(run):
    assert "Start one with `reszo run`" in report(run).stderr
    finish(run)
    assert "Choose another --output" in report(run, "-o", run.folder / "no/such.html").stderr


def test_secrets_are_masked_and_the_names_of_their_files_are_not():
    adapter = {
        "port": "socket://ann:hunter2@localhost:7",
        "login": [{"Password": "hunter2", "api_key": "hunter2"}],
        "secret_key_file": "keys/ours",
    }
    assert settings_document("plant", {"adapter": adapter})["adapter"] == {
        "port": f"socket://{MASK}@localhost:7",
        "login": [{"Password": MASK, "api_key": MASK}],
        "secret_key_file": "keys/ours",
    }


def test_a_mailed_journal_of_the_first_release_is_reported_unchanged(tmp_path, monkeypatch):
    mailed = tmp_path / "inbox" / "night run.sqlite"
    mailed.parent.mkdir()
    shutil.copy(RELEASED, mailed)
    mailed.chmod(0o444)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.access", lambda *_: False)  # root may write any folder
    assert CliRunner().invoke(app, ["report", str(mailed)]).stdout == "night run.html\n"
    assert '"start_cost":3.25' in (tmp_path / "night run.html").read_text("utf-8")
    assert mailed.read_bytes() == RELEASED.read_bytes()


def test_runs_that_cannot_be_compared_are_explained(run):
    finish(run)
    assert "the same run" in report(run, run.journal).stderr
    assert "too many" in report(run, *"abcdefgh").stderr
    assert "no such file" in report(run, run.folder / "missing.db").stderr
    (run.folder / "page.html").write_text("<!DOCTYPE html>")
    assert "this is a web page" in report(run, run.folder / "page.html").stderr


def test_runs_of_any_format_are_compared(run, visit, expect):
    finish(run, cycles=30, inputs=INPUTS.replace("phase", MARKUP))
    earlier = run.journal.rename(run.folder / "<b>.db")
    finish(run, cycles=12)
    result = report(run, earlier, shutil.copy(RELEASED, run.folder))
    assert result.stdout.strip() == str(run.folder / "plant-comparison.html")
    page = visit((run.folder / "plant-comparison.html").as_uri(), **PHONE)
    expect(page.locator("#results tr").first).to_have_text("plant<b>format-1")
    expect(page.locator("#results")).to_contain_text("Gain" + 3 * "not verified")
    expect(page.locator("#estimates")).to_contain_text(f"{MARKUP}not in this run")
    expect(page.locator("#differences")).to_contain_text("[loop] cycles1230")
    expect(page.locator("#differences")).not_to_contain_text("timeout")
    expect(page.locator("#unlike")).to_be_visible()
    expect(page.locator(".plot.js-plotly-plot")).to_have_count(2)
    assert page.locator(".plot").first.evaluate("p => p.data.map((t) => t.x.at(-1))") == [12, 30]
    assert fits(page)
    assert page.locator("img, b").count() == 0
