"""A run, or a comparison of runs, as one HTML file with its scripts and its data inside."""

import json
import re
import time
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from reszo_online.journal import JournalReader
from reszo_online.web.assets import STATIC, plotly_folder
from reszo_online.web.documents import settings_document, status_document
from reszo_online.web.history import History, View

MARK = '<meta name="generator" content="reszo report">'
POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"
PLOTTED = 24  # inputs, and as many outputs, whose history is kept: each takes about 100 kB
POINTS = 3000  # more than a screen shows, which leaves room to zoom


def render(name: str, reader: JournalReader) -> str:
    """The live page, with no buttons. Raises JournalError."""
    history = History(reader)
    run = _run(name, reader, history)
    outputs = [table["name"] for table in run["settings"].get("outputs", [])]
    names = history.inputs[:PLOTTED] + outputs[:PLOTTED]
    quantities = history.quantities(names, View(run["loop"]["start"], run["loop"]["end"]))
    page = (STATIC / "index.html").read_text("utf-8").replace("live.js", "report.js")
    page = page.replace('<script src="static/commands.js"></script>\n', "")
    return _whole(page, run | {"quantities": list(zip(names, quantities, strict=True))})


def render_comparison(readers: Mapping[str, JournalReader]) -> str:
    """Of the runs with these names. Raises JournalError."""
    runs = [_run(name, reader, History(reader)) for name, reader in readers.items()]
    return _whole((STATIC / "compare.html").read_text("utf-8"), {"runs": runs})


def _run(name: str, reader: JournalReader, history: History) -> dict[str, Any]:
    status, now = reader.status(), time.time()
    return {
        "settings": settings_document(name, reader.settings()),
        "status": status_document(status, now),
        "loop": history.loop(View(points=POINTS), now if status.live else None),
    }


def _whole(page: str, document: dict[str, Any]) -> str:
    document = {"written": time.time(), "version": version("reszo-online"), **document}
    # With no "<" in it, nothing in the data can end its element.
    data = json.dumps(document, separators=(",", ":")).replace("<", "\\u003c")
    head = f'{MARK}\n<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'

    def inline(tag: re.Match[str]) -> str:
        if tag["style"]:
            return f"<style>\n{(STATIC / tag['style']).read_text('utf-8')}</style>"
        if tag["script"] == "plotly/plotly.min.js":
            return f"<script>{(plotly_folder() / 'plotly.min.js').read_text('utf-8')}</script>"
        return f"<script>\n{(STATIC / tag['script']).read_text('utf-8')}</script>"

    tags = (
        r'<link rel="stylesheet" href="static/(?P<style>[^"]+)">'
        r'|<script src="static/(?P<script>[^"]+)"[^>]*></script>'
    )
    head += f'<script id="data" type="application/json">{data}</script>\n'
    return re.sub(tags, inline, page).replace("<title>", f"{head}<title>", 1)
