"""One OPC UA session, with calls that block until a deadline."""

import asyncio
import logging
import threading
from collections.abc import Coroutine
from concurrent.futures import wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from adapters.contract import LinkError, PlantAbsent, SetupError
from adapters.links import sockets
from adapters.links.base import Deadline, require
from adapters.links.opcua.security import secure
from adapters.links.opcua.settings import OpcUaSettings

SESSION_TIMEOUT_MS = 30_000  # a PLC has few sessions, so one that was cut off must soon expire
KEEP_ALIVE = 10.0  # seconds
FAREWELL = 0.25  # seconds
NO_TIMEOUT = 86_400.0  # the deadline of each call decides

_LOGIN = "Check 'username' and 'password', or 'certificate_login'."
_TRUST = "Have the server trust this client's certificate, and check 'server_certificate'."
_POLICY = "Give the certificates, 'policy' and 'mode' of one of the server's endpoints."
FIXES = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityToken": _LOGIN,
    "BadUserSignatureInvalid": _LOGIN,
    "BadCertificate": _TRUST,
    "BadSecurityChecksFailed": _TRUST,
    "Server certificate mismatch": _TRUST,
    "BadSecurityPolicyRejected": _POLICY,
    "BadSecurityMode": _POLICY,
    "No matching endpoints": _POLICY,
}


class Session:
    """asyncua runs on a thread of its own, where it keeps the session alive between calls."""

    def __init__(self, settings: OpcUaSettings, folder: Path) -> None:
        """Raises SetupError."""
        library = require("asyncua", "opcua")
        # It logs each failure that it raises, and at its lowest level the login too.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self.client = library.Client(settings.url, NO_TIMEOUT, watchdog_intervall=KEEP_ALIVE)
        self.client.name = self.client.description = "reszo-online"
        self.client.session_timeout = SESSION_TIMEOUT_MS
        secure(self.client, settings, folder)
        self._settings, self._sound = settings, False
        self._loop, self._ending = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="reszo-opcua", daemon=True)
        self._thread.start()

    def open(self, deadline: Deadline) -> None:
        self.call(self._open(), deadline)

    def call(self, request: Coroutine[Any, Any, Any], deadline: Deadline) -> Any:
        """Raises LinkError, and the session is then closed."""
        if self._loop.is_closed() or not deadline.left():
            request.close()
            raise LinkError(f"no request could be made of {self._settings.url}", sent=False)
        self._sound = False
        future = asyncio.run_coroutine_threadsafe(request, self._loop)
        while not future.done() and (seconds := deadline.slice()):
            wait([future], seconds)
        try:
            result = future.result(0)
        except Exception as error:
            said = self._said(error) if future.done() else "no reply"
            self.close()
            if isinstance(error, LinkError | SetupError):
                raise
            raise LinkError(f"{self._settings.url}: {said}") from None
        self._sound = True
        return result

    def close(self) -> None:
        with suppress(RuntimeError):  # it is closed already
            self._loop.call_soon_threadsafe(self._ending.set)
        self._thread.join(4 * FAREWELL)

    async def _open(self) -> None:
        connecting = asyncio.ensure_future(self.client.connect())
        await asyncio.wait([connecting], timeout=sockets.CONNECT_TIME)
        if not connecting.done() and not self._transport():
            raise PlantAbsent(f"cannot connect to {self._settings.url}: no answer", sent=False)
        try:
            await connecting
        except Exception as error:
            said = self._said(error)
            if fix := next((fix for sign, fix in FIXES.items() if sign in said), None):
                raise SetupError(f"the server refused the session: {said}. {fix}") from None
            if self._settings.certificate and not isinstance(error, ConnectionRefusedError):
                said += f". {_TRUST}"  # a server may hang up without giving a reason
            raise PlantAbsent(
                f"cannot connect to {self._settings.url}: {said}", sent=False
            ) from None

    def _serve(self) -> None:
        self._loop.set_exception_handler(lambda loop, context: None)  # `call` reports failures
        try:
            self._loop.run_until_complete(self._end())
        finally:
            self._loop.close()

    async def _end(self) -> None:
        await self._ending.wait()
        transport = self._transport()
        if self._sound:
            await asyncio.wait([asyncio.ensure_future(self.client.disconnect())], timeout=FAREWELL)
        if transport and not transport.is_closing():
            sockets.discard_on_close(transport.get_extra_info("socket"))
            transport.abort()
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=FAREWELL)
        await asyncio.sleep(0)  # in which the socket closes

    def _transport(self) -> Any:
        return getattr(self.client.uaclient.protocol, "transport", None)

    @staticmethod
    def _said(error: Exception) -> str:
        return str(error).strip('". ') or "the connection was lost"
