import pytest

from tests.reszo_online.web.runs import Run
from tests.support import require, require_tool

# The browser can reach nothing but the tests' own servers, which also proves the page offline.
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]


@pytest.fixture
def run(tmp_path):
    """Not started yet."""
    with Run(tmp_path) as run:
        yield run


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        require(False, "playwright, of the dev extra")
    chromium = require_tool("chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def visit(browser):
    """Opens an address. A script error, a breach of the policy or a foreign request fails."""
    problems, contexts = [], []

    def note(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            problems.append(message.text)

    def visit(url, plotly=True, **device):
        contexts.append(browser.new_context(timezone_id="Asia/Kathmandu", **device))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        own = (url.partition("#")[0], "data:")
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", note)
        page.on("request", lambda sent: sent.url.startswith(own) or problems.append(sent.url))
        if not plotly:  # loading it is most of a page's work
            page.route("**/plotly.min.js", lambda route: route.abort())
        page.goto(url)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not problems
