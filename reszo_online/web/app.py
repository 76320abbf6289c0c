"""The routes."""

import asyncio
import re
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import Any, TypeVar

from prometheus_client.exposition import choose_encoder
from pydantic_core import to_json
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from reszo_online.command import Command
from reszo_online.journal import JournalError, JournalReader
from reszo_online.journal.places import find_place
from reszo_online.status import Status
from reszo_online.web import metrics
from reszo_online.web.access import guarded
from reszo_online.web.assets import STATIC, plotly_folder
from reszo_online.web.commands import EXAMPLES, Commands, arguments_of
from reszo_online.web.documents import ailment, settings_document, status_document
from reszo_online.web.history import History, View
from reszo_online.web.site import Site

PATIENCE = 0.5  # seconds of reading the journal for one request
WIDEST = 1200  # the most points that the page asks for; fewer are folded from these
USUAL_WAIT, LONGEST_WAIT = 2, 60  # seconds that a request waits for the controller's answer

RANGES = {"start": (0, 10**11), "end": (0, 10**11), "last": (0, 10**11), "points": (1, 4000)}

T = TypeVar("T")


class Service:
    def __init__(self, site: Site, status: Status, send: Callable[[int, Command], None]) -> None:
        """Whoever hears from the controller calls `follow` and `commands.settle`."""
        self.watched_at, self.commands = float("-inf"), Commands(send)
        self._site, self._in_force = site, (0, site.settings)  # a revision, and its settings
        self.follow(status)
        self._registry = metrics.registry(site.controller, lambda: (self.status, self._in_force[1]))
        # One thread reads the journal, so the safe button never queues behind a plot.
        self._librarian = ThreadPoolExecutor(1)
        routes = [
            Route("/", self._page),
            Mount("/static/plotly", StaticFiles(directory=plotly_folder())),
            Mount("/static", StaticFiles(directory=STATIC)),
            Route("/healthz", self._health),
            Route("/metrics", self._metrics),
            Route("/api/status", self._status),
            Route("/api/settings", self._settings),
            Route("/api/history", self._past),
            Route("/api/place", self._place),
            *(Route(f"/api/{n}", partial(self._command, n), methods=["POST"]) for n in EXAMPLES),
        ]
        app = Starlette(routes=routes, exception_handlers={HTTPException: _error})
        self.app = guarded(app, site)

    def follow(self, status: Status) -> None:
        """After a reload the settings come first, so that whoever sees the status finds them."""
        if status.revision != self._in_force[0]:
            # If the journal cannot be read now, the next status tries again.
            with suppress(JournalError), JournalReader(self._site.journal) as reader:
                self._in_force = status.revision, reader.settings()
        self.status = status

    def read_ahead(self) -> None:
        """Thin what a page shows first, so that whoever opens one in the morning need not wait."""

        def step() -> bool:
            history, view, now = self._history, View(points=WIDEST, patience=PATIENCE), time.time()
            answers = history.loop(view, now), *history.quantities(history.inputs[:1], view, now)
            return all(answer["complete"] for answer in answers)

        with suppress(JournalError):  # a page that asks is told why
            while not self._librarian.submit(step).result():
                pass

    async def _page(self, _: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    async def _health(self, _: Request) -> Response:
        problem = ailment(self.status, time.time())
        return PlainTextResponse(f"{problem or 'ok'}\n", 503 if problem else 200)

    async def _metrics(self, request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(self._registry), headers={"Content-Type": content_type})

    async def _status(self, _: Request) -> Response:
        self.watched_at = time.monotonic()
        # A page that missed a quick restart learns from this that the settings may have changed.
        headers = {"Reszo-Start": self._site.start}
        return JSONResponse(status_document(self.status, time.time()), headers=headers)

    async def _settings(self, _: Request) -> Response:
        revision, settings = self._in_force
        return JSONResponse(settings_document(self._site.name, settings) | {"revision": revision})

    async def _past(self, request: Request) -> Response:
        view, name = _view(request.query_params), request.query_params.get("name")
        return await self._read(partial(self._look_up, view, name))

    async def _read(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.wrap_future(self._librarian.submit(work))
        except JournalError as error:
            raise HTTPException(503, str(error)) from None

    @cached_property
    def _history(self) -> History:
        return History(JournalReader(self._site.journal))

    def _look_up(self, view: View, name: str | None) -> Response:
        history, now = self._history, time.time()
        if name is None:
            return _numbers(history.loop(view, now))
        if name not in history.inputs and name not in history.outputs:
            raise HTTPException(404, "no input or output has that name. See /api/settings.")
        return _numbers(history.quantities([name], view, now)[0])

    async def _place(self, request: Request) -> Response:
        return JSONResponse(await self._locate(request.query_params.get("to", "start")))

    async def _locate(self, to: str | float) -> dict[str, Any]:
        if _is_start(to):
            return {"place": self.status.start, "label": "where the run began"}

        def search() -> tuple[list[float], str]:
            which = to if isinstance(to, str) else datetime.fromtimestamp(to, UTC).isoformat()
            with JournalReader(self._site.journal) as reader:
                return find_place(reader, which)

        try:
            place, label = await self._read(search)
        except (ValueError, OverflowError, OSError) as error:
            raise HTTPException(400, str(error)) from None
        return {"place": place, "label": label}

    async def _command(self, name: str, request: Request) -> Response:
        arguments = arguments_of(name, await request.body() if EXAMPLES[name] else b"")
        if "to" in arguments:
            arguments = {} if _is_start(arguments["to"]) else await self._locate(arguments["to"])
        if not self.status.live:
            raise HTTPException(409, f"cannot {name}: the controller is {self.status.state}.")
        answer = await self.commands.ask(Command(name, arguments), _patience(request))
        if answer and not answer.obeyed:
            raise HTTPException(409, answer.refusal(name))
        document = status_document(self.status, time.time())
        return JSONResponse(document | {"answer": answer and answer.text}, 200 if answer else 202)


def _is_start(to: str | float) -> bool:
    return str(to).strip().lower() == "start"


def _patience(request: Request) -> int:
    """A client may ask for longer with `Prefer: wait=30`, as in RFC 7240."""
    asked = re.search(r"\bwait=([0-9]{1,9})", request.headers.get("prefer", ""))
    return min(int(asked[1]), LONGEST_WAIT) if asked else USUAL_WAIT


def _numbers(document: object) -> Response:
    """The json module takes ten times as long over floats, on a core that the loop may need."""
    return Response(to_json(document), media_type="application/json")


def _view(query: Mapping[str, str]) -> View:
    if query.keys() - {"name", *RANGES}:
        raise HTTPException(400, f"unknown parameter. Choose from: name, {', '.join(RANGES)}.")
    start, end, last, points = (_number(query, key) for key in RANGES)
    if start is not None and last is not None:
        raise HTTPException(400, "give start or last, not both.")
    if start is not None and end is not None and start > end:
        raise HTTPException(400, "start is after end. Swap them.")
    return View(start, end, last, int(points or View().points), PATIENCE)


def _number(query: Mapping[str, str], key: str) -> float | None:
    if key not in query:
        return None
    low, high = RANGES[key]
    try:
        if low <= (value := float(query[key])) <= high:
            return value
    except ValueError:
        pass
    raise HTTPException(400, f"{key} must be a number from {low} to {high}.")


async def _error(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return JSONResponse({"error": error.detail}, error.status_code, error.headers)
