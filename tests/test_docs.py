"""The manual's code runs, its configs are valid, and its links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from importlib.util import find_spec

import pytest
import typer.main

from reszo_online.cli import app
from reszo_online.config import parse_config
from tests.reszo_online.processes import reszo
from tests.support import RESZO, ROOT, free_port, require
from tools import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# Put beside a page's fragments of a config, to make each one whole.
REST = {"inputs": [{"name": "x", "start": 0.0}], "adapter": {"type": "zmq"}}


def blocks(page, language):
    """Each block's code, by the comment on the line before it."""
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(note, code) for note, kind, code in found if kind == language and note != "not run"]


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_the_python_runs(page, tmp_path):
    script = "\n".join(code for note, code in blocks(page, "python") if not note)
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    require("No module named 'gest_api'" not in result.stderr, "the extra 'gest'")
    assert result.returncode == 0, result.stderr


@pages_with("toml")
def test_the_configs_are_valid_and_fit_the_schema(page, tmp_path):
    for note, code in blocks(page, "toml"):
        if not note.startswith(("after ", "in place of ")):  # those are single lines
            tables = tomllib.loads(code)
            tables = tables if "links" in tables else REST | tables
            assert parse_config(tables, tmp_path / "a.toml").inputs
            assert not schema_errors(tables)


def schema_errors(tables):
    jsonschema = pytest.importorskip("jsonschema")
    schema = json.loads(reszo("schema").stdout)
    return [error.message for error in jsonschema.Draft7Validator(schema).iter_errors(tables)]


def test_the_schema_takes_every_example():
    examples = sorted((ROOT / "deploy").rglob("*.toml"))
    found = {path.name: schema_errors(tomllib.loads(path.read_text("utf-8"))) for path in examples}
    assert found
    assert {name: errors for name, errors in found.items() if errors} == {}


@pytest.mark.parametrize(
    "mistake",
    [
        {"loop": {"periode": 1}},
        {"loop": {"period": -1}},
        {"adapter": {"type": "zmq", "port": 1}},
        {"links": {"plc": {"type": "modbus", "hots": "a"}}},
        {"outputs": [{"name": "y", "read": {"adress": 1}}]},
    ],
)
def test_the_schema_finds_a_mistake(mistake):
    assert schema_errors(REST | mistake)


def test_the_reference_is_what_the_code_gives():
    require(find_spec("fmpy"), "the extra 'fmu'")
    stale = [
        path.name for path, text in reference.files().items() if path.read_text("utf-8") != text
    ]
    assert not stale, "run `make reference`"


@pages_with("sh")
def test_the_commands_and_their_flags_exist(page):
    commands = typer.main.get_command(app).commands
    for _, code in blocks(page, "sh"):
        for line in re.findall(r"^reszo .*", code, re.MULTILINE):
            _, name, *words = shlex.split(line, comments=True)
            flags = {flag for parameter in commands[name].params for flag in parameter.opts}
            assert {word for word in words if word.startswith("--")} <= flags, line


def test_the_readmes_plant_is_driven_to_its_optimum(tmp_path):
    port = str(free_port())
    for note, code in blocks(PAGES[0], "python") + blocks(PAGES[0], "toml"):
        if note:
            (tmp_path / note.removeprefix("file ")).write_text(code.replace("5555", port))
    with subprocess.Popen([sys.executable, "plant.py"], cwd=tmp_path) as plant:
        try:
            subprocess.run([*RESZO, "run", "plant.toml"], cwd=tmp_path, check=True)
        finally:
            plant.kill()
    rows = subprocess.check_output([*RESZO, "export", "plant.toml"], cwd=tmp_path, text=True)
    header, *_, last = (row.split(",") for row in rows.splitlines())
    place = [float(last[header.index(name)]) for name in ("voltage", "focus")]
    assert place == pytest.approx([3, -1], abs=0.01)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
