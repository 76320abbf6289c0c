"""The project as users install it, away from the checkout."""

import re
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.end_to_end.demos import RUNNING, demo
from tests.support import ROOT, require, require_tool

pytestmark = pytest.mark.slow

OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the files as they are now, less those that git is told to ignore."""
    git = require_tool("git")
    run(git, "init", folder)
    git = [git, "--git-dir", folder / ".git", "--work-tree", ROOT, "-c", "commit.gpgsign=false"]
    run(*git, "add", "--all")
    run(*git, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "All")
    return "git+" + folder.as_uri()


def environment(folder):
    """Its scripts and its packages. It borrows our dependencies, but not our editable install."""
    venv.create(folder, symlinks=sys.platform != "win32")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    ours = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    Path(paths["purelib"], "dependencies.pth").write_text("\n".join(ours))
    return Path(paths["scripts"]), Path(paths["purelib"])


def files(root):
    found = [f for name in ("reszo_online", "adapters", "sim") for f in (root / name).rglob("*")]
    return {f.relative_to(root) for f in found if f.is_file() and f.suffix != ".pyc"}


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_and_serves_its_page(tmp_path, source):
    require(find_spec("pip") and find_spec("hatchling"), "pip and hatchling")
    scripts, packages = environment(tmp_path / "venv")
    install = ("-m", "pip", "install", *OFFLINE, "--ignore-installed", "--no-compile")
    run(scripts / "python", *install, source(tmp_path / "source"))
    assert files(packages) == files(ROOT)
    with demo(tmp_path, "--keep-running", reszo=[scripts / "reszo"]) as installed:
        assets = re.findall(r'(?:src|href)="\.?/?([\w/.-]+\.(?:js|css))', installed.fetch("/"))
        assert assets
        assert all(installed.fetch(f"/{asset}") for asset in assets)
        installed.wait_for(RUNNING)
        installed.process.terminate()
        assert installed.finish() == 0 or sys.platform == "win32"  # which has no gentle signal
