"""Looking at a page in the browser."""

from typer.testing import CliRunner

from reszo_online.cli import app
from tests.reszo_online.web.runs import until

MARKUP = "</script><img src=x onerror=alert(1)>%{y}"
PHONE = {"viewport": {"width": 340, "height": 640}, "is_mobile": True, "has_touch": True}


def plotted(page, plot, name, axis="y"):
    """Waits for a trace to have points, and gives them."""
    find = """([plot, name, axis]) => {
        const values = document.getElementById(plot).data?.find((t) => t.name === name)?.[axis];
        return values?.filter((value) => value !== null);
    }"""
    return until(lambda: page.evaluate(find, [f"{plot}-plot", name, axis]))


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def open_report(run, visit):
    assert CliRunner().invoke(app, ["report", str(run.config)]).exit_code == 0
    return visit((run.folder / "plant.html").as_uri())
