import pytest
from typer.testing import CliRunner

from reszo_online.cli import app
from reszo_online.web.documents import MASK, settings_document
from tests.reszo_online.web.runs import finish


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
