"""A journal in pandas, and its export, in every format."""

import io
import shutil
import sqlite3
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from reszo_online import read_journal
from reszo_online.cli import app
from reszo_online.journal import JournalError, Outcome
from tests.reszo_online.web.runs import INPUTS, Run, finish
from tests.support import ROOT, require

RELEASED = Path(__file__).with_name("fixtures") / "format-1.db"


@pytest.fixture
def pd():
    require(find_spec("pandas"), "pandas, of the dev extra")
    import pandas

    return pandas


@pytest.fixture
def released(tmp_path):
    return Path(shutil.copy(RELEASED, tmp_path / "plant.db"))


def exported(pd, journal, *flags):
    result = CliRunner().invoke(app, ["export", str(journal), *flags])
    frame = pd.read_csv(io.StringIO(result.stdout), dtype={"note": str})
    return frame.fillna({"note": ""})


def change(journal, statement, *parameters):
    with closing(sqlite3.connect(journal)) as db, db:
        db.execute(statement, parameters)


@pytest.mark.parametrize("details", [False, True])
def test_the_first_releases_journal_is_the_same_frame_as_its_export(pd, released, details):
    frame = pd.DataFrame(read_journal(released, details=details))
    expected = exported(pd, released, *["--details"] * details)
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, rtol=0, atol=1e-6)
    stored = pd.read_csv(RELEASED.with_suffix(".csv"))
    assert list(frame)[: stored.shape[1]] == list(stored)
    assert frame["cost"].mean() == pytest.approx(stored["cost"].mean())
    assert released.read_bytes() == RELEASED.read_bytes()


def test_targets_deliveries_and_every_status_come_through(pd, tmp_path):
    run = Run(tmp_path)
    target = '[[outputs]]\nname = "beam"\ntarget = 3.0\n'
    finish(run, inputs=INPUTS.replace("phase", "own_cost") + target, method="")
    for cycle, status in enumerate(Outcome, 2):
        change(run.journal, "UPDATE setpoints SET status = ? WHERE cycle = ?", status, cycle)
    partial = np.array([0.0, 1.0]).tobytes()
    change(
        run.journal, "UPDATE setpoints SET delivered = ?1, applied = ?1 WHERE cycle = 1", partial
    )
    frame = pd.DataFrame(read_journal(run.journal, details=True))
    expected = exported(pd, run.config, "--details")
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, rtol=0, atol=1e-6)
    assert set(frame["status"]) == set(Outcome)
    first = frame[frame["cycle"] == 1].iloc[0]
    assert first["cost"] - first["own_cost_"] == pytest.approx(4)
    assert (first["voltage.delivered"], first["own_cost.applied"]) == (0, 1)
    delivered = frame.groupby("status")["voltage.delivered"].max()
    assert delivered[["hold", "verify"]].tolist() == [1, 1]
    assert delivered[["lost", "moved"]].isna().all()


def test_an_empty_run_has_its_columns_and_a_damaged_one_is_explained(pd, released):
    columns = list(read_journal(released))
    change(released, "UPDATE setpoints SET setpoint = ? WHERE seq = 3", bytes(8))
    with pytest.raises(JournalError, match="corrupt"):
        read_journal(released)
    change(released, "DELETE FROM setpoints")
    frame = pd.DataFrame(read_journal(released))
    assert (list(frame), len(frame), frame["cost"].dtype) == (columns, 0, float)


def test_the_manuals_example_runs(pd, released, monkeypatch, capsys):
    code = (ROOT / "docs/runs.md").read_text("utf-8").split("```python")[1].split("```")[0]
    monkeypatch.chdir(released.parent)
    exec(code, {})
    assert "Name: cost" in capsys.readouterr().out
