"""The manual's code runs, its configs are valid, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest
import typer.main

from reszo_online.cli import app
from reszo_online.config import parse_config
from tests.support import RESZO, ROOT, free_port, require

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
def test_the_configs_are_valid(page, tmp_path):
    for _, code in blocks(page, "toml"):
        tables = tomllib.loads(code)
        config = parse_config(tables if "links" in tables else REST | tables, tmp_path / "a.toml")
        assert config.inputs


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
