"""The manual's site, as a browser opens it from a folder with no network."""

import subprocess
import sys
from importlib.util import find_spec

from tests.support import ROOT, require


def test_it_builds_strictly_and_is_searched_offline(tmp_path, browser, expect):
    require(find_spec("material"), "the extra 'docs'")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, check=True)
    page, asked = browser.new_page(), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto((tmp_path / "index.html").as_uri())
    page.get_by_placeholder("Search").press_sequentially("overrun")
    page.locator(".md-search-result a[href*='troubleshooting']").first.click()
    expect(page.locator("h1")).to_contain_text("Troubleshooting")
    assert [url for url in asked if not url.startswith(("file:", "data:"))] == []
    page.close()
