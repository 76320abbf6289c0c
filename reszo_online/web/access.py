"""Who may read, and who may command."""

import re
import secrets
from ipaddress import ip_address

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from reszo_online.web.site import Site

HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")
HEADERS = {
    # Plotly sets styles inline. No other site may frame the page, and so steer a click.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def refusal(site: Site, method: str, path: str, headers: Headers) -> tuple[int, str] | None:
    """The status and the reason, if the request is not to be served."""
    host = headers.get("host", "").lower()
    if not _is_ours(site, host):
        return 403, "this server does not go by that name. Add the name to [http] hosts."
    if headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
        return 403, "requests from another site's page are refused."
    holds_no_data = path == "/" or path.startswith("/static/")
    if method in ("GET", "HEAD") and (site.loopback or holds_no_data):
        return None
    scheme, _, token = headers.get("authorization", "").partition(" ")
    matches = secrets.compare_digest(token.strip().encode(), site.token.encode())
    if scheme.lower() == "bearer" and matches:
        return None
    return 401, "this needs the token file's content, as `Authorization: Bearer TOKEN`."


def _is_ours(site: Site, host: str) -> bool:
    """Another site can point its own name at us, and its pages then pass the Origin check."""
    parts = HOST.fullmatch(host)
    if not parts:
        return False
    name = parts[1] or parts[2]
    try:
        return name in site.hosts or ip_address(name).is_loopback or not site.loopback
    except ValueError:
        return False


def guarded(app: ASGIApp, site: Site) -> ASGIApp:
    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        respond = app
        if refused := refusal(site, scope["method"], scope["path"], Headers(scope=scope)):
            status, reason = refused
            challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
            respond = JSONResponse({"error": reason}, status, challenge)
        await respond(scope, receive, send_with_headers)

    return guard
