"""The status and the settings, as the API and the report give them out."""

import re
from collections.abc import Mapping
from typing import Any

from reszo_online.status import Status

MASK = "**********"
# Secrets of the type SecretStr are masked already. These catch what an adapter left as plain text.
SECRET_KEY = re.compile(r"(?i)(passw|passphrase|secret|token|credential|api_?key)(?!.*_file$)")
URL_LOGIN = re.compile(r"(?<=://)[^/\s]+(?=@)")


def ailment(status: Status, now: float) -> str:
    """What is wrong with the loop, or nothing. A pause is no ailment, nor is a silent plant."""
    if status.stalled(now):
        return f"stalled: no sign of life for {now - status.time:.0f} s"
    if status.at_fault or not status.live:
        return f"{status.state}: {status.reason}"
    return ""


def status_document(status: Status, now: float) -> dict[str, Any]:
    return status.as_dict() | {"stalled": status.stalled(now)}


def settings_document(name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    objective = {"name": "cost", **settings.get("objective", {})}  # an old journal has no name
    return {"name": name, **_masked({**settings, "objective": objective})}


def _masked(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: MASK if SECRET_KEY.search(k) else _masked(v) for k, v in value.items()}
    if isinstance(value, list):
        return [_masked(item) for item in value]
    return URL_LOGIN.sub(MASK, value) if isinstance(value, str) else value
