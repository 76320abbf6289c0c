"""A status in words: one line for a log, a summary, and a live panel for a terminal."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from reszo_online.status import Status

SHOWN = 12  # inputs in a summary or a panel


def headline(status: Status) -> str:
    text = f"{status.state}: {status.reason}" if status.reason else f"{status.state}"
    if status.ramping:
        text += " (ramping)" if status.live else " (its last ramp did not finish)"
    return text


def one_line(status: Status) -> str:
    parts = [f"{status.state}: cycle {_cycles(status)}", f"cost {_number(status.cost)}"]
    if status.verify_progress is not None:
        parts.append(f"{status.verify_progress:.0%} done")
    elif status.phase:
        parts.append(status.phase)
    parts += _mishaps(status)
    if status.link_problem:
        parts.append("no answer from the plant")
    return ", ".join(parts)


def gain_in_words(gain: Mapping[str, float], unit: str) -> str:
    """A verification's result, to the digits that its interval warrants."""
    low, high, width = gain["low"], gain["high"], gain["high"] - gain["low"]
    size = max(abs(low), abs(high))
    digits = min(max(math.ceil(math.log10(size / width)) + 1, 2), 6) if size and width else 6

    def rounded(value: float) -> str:
        return f"{float(f'{value:.{digits}g}'):g}"

    amount = f"{rounded(gain['gain'])} {unit}".strip()
    figures = f"{amount} (95% interval {rounded(low)} to {rounded(high)})"
    if low > 0:
        return f"a gain of {figures}"
    return f"a loss: the gain is {figures}" if high < 0 else f"no clear gain: {figures}"


def targets_note(settings: Mapping[str, Any]) -> str:
    """What to add to a cost, which with targets is not the figure that the plant itself shows."""
    targeted = any("target" in table for table in settings.get("outputs", []))
    return ", including the targets' terms" if targeted else ""


def summary(status: Status, settings: Mapping[str, Any]) -> str:
    """`settings` is from `Config.settings()`."""
    objective = settings.get("objective", {})
    name, unit = objective.get("name") or "cost", objective.get("unit", "")
    tables = {t["name"]: t for t in (*settings.get("inputs", []), *settings.get("outputs", []))}
    measured = status.cost is not None
    outputs = [_output(key, value, tables.get(key, {})) for key, value in status.outputs.items()]
    before = "unknown" if status.start_cost is None else _amount(status.start_cost, unit)
    now = _amount(status.cost, unit)
    facts = [
        (name, measured and f"{before} at the start, {now} now{targets_note(settings)}"),
        ("gain", measured and _gain(status, unit)),
        ("state", headline(status)),
        ("link", status.link_problem),
        ("reading", status.reading_problem),
        ("cycles", ", ".join([_cycles(status), *_mishaps(status)])),
        ("phase", ": ".join(filter(None, [status.phase, status.note]))),
        ("response", _response(status)),
        ("noise", status.noise is not None and _amount(status.noise, unit)),
        ("dither", status.dither_cost and f"costs about {status.dither_cost:.2g} {unit}".strip()),
        ("outputs", ", ".join(outputs)),
        *(("" if i else "estimate", row) for i, row in enumerate(_inputs(status, tables, unit))),
    ]
    width = max(10, len(name) + 2)
    return "\n".join(f"{label:<{width}}{text}" for label, text in facts if text)


def _gain(status: Status, unit: str) -> str:
    if status.verify_progress is not None:
        return f"being verified, {status.verify_progress:.0%} done"
    if not status.gain:
        return "not verified; `reszo verify` measures it"
    return f"verified at cycle {status.gain['cycle']:.0f}: {gain_in_words(status.gain, unit)}"


def _response(status: Status) -> str:
    cycles, seconds = status.response_time, status.response_seconds
    if not cycles:
        return "" if cycles is None else "at once"
    return f"{cycles:.3g} cycle{'s' * (cycles != 1)}" + (f", {seconds:.3g} s" if seconds else "")


def _output(name: str, value: float, table: Mapping[str, Any]) -> str:
    target = f" (target {table['target']:g})" if "target" in table else ""
    return f"{name} = {_amount(value, table.get('unit', ''))}{target}"


def _inputs(status: Status, tables: Mapping[str, Any], cost_unit: str) -> list[str]:
    """One row for each. A status from an older journal has no position and no error bars."""
    remarks = {
        "frozen": status.frozen,
        "at a bound": status.at_bound,
        "no measurable effect": status.ineffective,
    }
    cells = []
    for i, name in enumerate(status.inputs[:SHOWN]):
        error = status.uncertainty[i] if status.uncertainty else None
        cost = status.sensitivity[i] if status.sensitivity else None
        value = _number(status.estimate[i]) + (f" ± {error:.2g}" if error else "")
        said = [remark for remark, names in remarks.items() if name in names]
        if cost and cost > 0 and not said:
            said = [f"a 1% move costs {cost:.2g} {cost_unit}".strip()]
        sent = f"setpoint {_number(status.setpoint[i])}"
        if status.position and not status.confirmed:
            sent += " (unconfirmed)"
        elif status.position and status.ramping and status.position[i] != status.setpoint[i]:
            sent += f" (it is at {_number(status.position[i])})"
        estimate = f"{name} = {value} {tables.get(name, {}).get('unit', '')}".strip()
        cells.append((estimate, sent, f"dither {status.dither[i]:.2g}", ", ".join(said)))
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if len(status.inputs) > SHOWN:
        rows.append(f"and {len(status.inputs) - SHOWN} more, which `reszo status --json` lists")
    return rows


@contextmanager
def live_panel(status: Callable[[], Status], settings: Mapping[str, Any]) -> Iterator[None]:
    """Drawn by a thread of its own. Log lines scroll above it."""
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    def draw() -> Group:
        now = status()
        text = Text(summary(now, settings), no_wrap=True, overflow="ellipsis")
        text.highlight_regex(r"(?m)^\w+", "bold")
        text.highlight_regex(r"(?m)^(link|reading).*", "yellow")
        if now.at_fault:
            text.highlight_regex(r"(?m)^state.*", "red")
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


def _amount(value: float | None, unit: str) -> str:
    return f"{_number(value)} {unit}".strip()
