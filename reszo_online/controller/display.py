"""A status in words: one line for a log, a summary, and a live panel for a terminal."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from reszo_online.status import Status

SHOWN = 12  # inputs in a summary or a panel


def units_of(settings: Mapping[str, Any]) -> dict[str, str]:
    """The unit of the cost, and of each input and output, from `Config.settings()`."""
    tables = [*settings.get("inputs", []), *settings.get("outputs", [])]
    cost = settings.get("objective", {}).get("unit", "")
    return {"cost": cost} | {table["name"]: table["unit"] for table in tables}


def headline(status: Status) -> str:
    text = f"{status.state}: {status.reason}" if status.reason else f"{status.state}"
    if status.ramping:
        text += " (ramping)" if status.live else " (its last ramp did not finish)"
    return text


def one_line(status: Status) -> str:
    parts = [f"{status.state}: cycle {_cycles(status)}", f"cost {_number(status.cost)}"]
    if status.phase:
        parts.append(status.phase)
    parts += _mishaps(status)
    if status.link_problem:
        parts.append("no answer from the plant")
    return ", ".join(parts)


def summary(status: Status, units: Mapping[str, str]) -> str:
    def amount(name: str, value: float | None) -> str:
        return f"{_number(value)} {units.get(name, '')}".strip()

    facts = {
        "state": headline(status),
        "link": status.link_problem,
        "cycles": ", ".join([_cycles(status), *_mishaps(status)]),
        "cost": status.cost is not None
        and f"{amount('cost', status.start_cost)} at the start, {amount('cost', status.cost)} now",
        "phase": status.phase,
        "noise": status.noise is not None and amount("cost", status.noise),
        "outputs": ", ".join(f"{k} = {amount(k, v)}" for k, v in status.outputs.items()),
    }
    lines = [f"{label:<10}{text}" for label, text in facts.items() if text]
    inputs = list(zip(status.inputs, status.estimate, status.setpoint, status.dither, strict=True))
    cells = [
        (f"{name} = {amount(name, estimate)}", f"setpoint {_number(sent)}", f"dither {dither:.2g}")
        for name, estimate, sent, dither in inputs[:SHOWN]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if len(inputs) > SHOWN:
        rows.append(f"and {len(inputs) - SHOWN} more, which `reszo status --json` lists")
    lines += [f"{'' if i else 'estimate':<10}{row}" for i, row in enumerate(rows)]
    return "\n".join(lines)


@contextmanager
def live_panel(status: Callable[[], Status], units: Mapping[str, str]) -> Iterator[None]:
    """Drawn by a thread of its own. Log lines scroll above it."""
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    def draw() -> Group:
        now = status()
        text = Text(summary(now, units), no_wrap=True, overflow="ellipsis")
        text.highlight_regex(r"(?m)^\w+", "bold")
        text.highlight_regex(r"(?m)^link.*", "yellow")
        if now.at_fault:
            text.highlight_regex(r"^.*", "red")
        bar = [ProgressBar(now.target_cycles, now.cycles, width=60)] if now.target_cycles else []
        return Group(text, *bar)

    live = Live(console=Console(stderr=True), get_renderable=draw, transient=True)
    live.start()
    try:
        yield
    finally:
        with suppress(OSError):  # the terminal has gone
            live.stop()


def _cycles(status: Status) -> str:
    return f"{status.cycles}" + (f" of {status.target_cycles}" if status.target_cycles else "")


def _mishaps(status: Status) -> list[str]:
    counts = {"unusable": status.skipped, "unanswered": status.lost, "overrun": status.overruns}
    return [f"{count} {label}" for label, count in counts.items() if count]


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.6g}"
