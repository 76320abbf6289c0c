"""A run as one HTML file: the live page, with its files and its data inside."""

import json
import re
import time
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
    """Raises JournalError."""
    # With no "<" in it, nothing in the data can end its element.
    data = json.dumps(_data(name, reader), separators=(",", ":")).replace("<", "\\u003c")
    page = (STATIC / "index.html").read_text("utf-8").replace("live.js", "report.js")
    head = f'{MARK}\n<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'

    def inline(tag: re.Match[str]) -> str:
        if tag["style"]:
            return f"<style>\n{(STATIC / tag['style']).read_text('utf-8')}</style>"
        if tag["script"] == "plotly/plotly.min.js":
            return f"<script>{(plotly_folder() / 'plotly.min.js').read_text('utf-8')}</script>"
        script = f"<script>\n{(STATIC / tag['script']).read_text('utf-8')}</script>"
        if tag["script"] == "report.js":
            return f'<script id="data" type="application/json">{data}</script>\n{script}'
        return script

    tags = (
        r'<link rel="stylesheet" href="static/(?P<style>[^"]+)">'
        r'|<script src="static/(?P<script>[^"]+)"[^>]*></script>'
    )
    return re.sub(tags, inline, page.replace("<title>", f"{head}<title>"))


def _data(name: str, reader: JournalReader) -> dict[str, Any]:
    status, now, history = reader.status(), time.time(), History(reader)
    settings = settings_document(name, reader.settings())
    loop = history.loop(View(points=POINTS), now if status.live else None)
    outputs = [table["name"] for table in settings.get("outputs", [])]
    names = history.inputs[:PLOTTED] + outputs[:PLOTTED]
    quantities = history.quantities(names, View(loop["start"], loop["end"]))
    return {
        "written": now,
        "version": version("reszo-online"),
        "settings": settings,
        "status": status_document(status, now),
        "loop": loop,
        "quantities": list(zip(names, quantities, strict=True)),
    }
