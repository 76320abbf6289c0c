"""Plots of saved results, as PNG files. Needs matplotlib."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sim.bench import paper, peers
from sim.bench.optimisers import PEERS
from sim.bench.tables import LABELS
from sim.bench.tasks import Entry, Results
from sim.plants import PAPER_CASES

# Okabe and Ito's palette, which colour-blind readers can tell apart. The last is for `auto`.
COLOURS = ("#E69F00", "#CC79A7", "#56B4E9", "#009E73", "#D55E00", "#000000")
GAP = "gap / gap at the start"


def draw(suite: str, results: Results, folder: Path) -> list[Path]:
    paths = []
    for name, figure in _FIGURES[suite](results) if suite in _FIGURES else ():
        paths.append(folder / f"{name}.png")
        figure.savefig(paths[-1], dpi=90, metadata={"Software": None})
    return paths


def _panels(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(9.5, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    return figure, panels


def _with_legend(figure: Figure) -> Figure:
    marks: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        marks |= zip(labels, handles, strict=True)
    figure.legend(marks.values(), marks, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _curve(panel: Any, entry: Entry | None, label: str, colour: str) -> None:
    if entry:
        queries = entry["queries"]
        panel.semilogy(queries, entry["mean"], color=colour, label=label)
        panel.fill_between(queries, entry["low"], entry["high"], color=colour, alpha=0.25, lw=0)
        if entry["diverged"] == entry["runs"]:
            panel.plot(queries[-1], entry["mean"][-1], "X", color=colour, clip_on=False)


def _paper(results: Results) -> Iterator[tuple[str, Figure]]:
    if any(name.startswith("cases/") for name in results):
        figure, panels = _panels(2, 2, 6)
        for panel, (case, kind) in zip(panels, PAPER_CASES.items(), strict=True):
            for method, colour in zip(paper.METHODS, COLOURS, strict=True):
                _curve(panel, results.get(f"cases/{case}/{method}"), LABELS[method], colour)
            panel.set(title=f"{case}, d = {kind.paper_size}", xlabel="queries", ylabel=GAP)
            panel.set(yscale="log", ylim=(1e-5, 3), xlim=(0, None))
            panel.axhline(paper.CLOSED, color="grey", linestyle=":")
        yield "paper-cases", _with_legend(figure)
    if any(name.startswith("radius/") for name in results):
        figure, panels = _panels(1, 2, 3.6, sharey=True)
        for panel, method in zip(panels, paper.RESZO, strict=True):
            for radius, colour in zip(paper.RADII, COLOURS, strict=True):
                label = radius if radius == "adaptive" else f"δ = {radius}"
                _curve(panel, results.get(f"radius/{radius}/{method}"), label, colour)
            panel.set(title=LABELS[method], xlabel="queries")
        panels[0].set(ylabel=GAP)
        yield "paper-radius", _with_legend(figure)


def _peers(results: Results) -> Iterator[tuple[str, Figure]]:
    figure, panels = _panels(1, 2, 4, sharey=True)
    for panel, (span, title) in zip(panels, peers.SPANS.items(), strict=True):
        for name, colour, marker in zip([*PEERS, "auto"], COLOURS, "sv^DPo", strict=True):
            entries = [results.get(f"{trial}/{name}") for trial in peers.TRIALS]
            scores = [entry[span]["tuned"] if entry else np.nan for entry in entries]
            if any(entries):
                label = LABELS[name] + (", untuned" if name == "auto" else "")
                panel.plot(scores, range(len(scores)), marker, color=colour, label=label)
        panel.set(xscale="log", title=f"over {title}", xlabel="regret (staying put = 1)")
    panels[0].set_yticks(range(len(peers.TRIALS)), peers.TRIALS)
    panels[0].invert_yaxis()
    yield "peers", _with_legend(figure)


def _speed(results: Results) -> Iterator[tuple[str, Figure]]:
    figure, (panel,) = _panels(1, 1, 4)
    for method, colour in zip(paper.RESZO, COLOURS[2:4], strict=True):
        entries = [entry for name, entry in results.items() if name.startswith(f"window/{method}/")]
        if entries:
            sizes, cycle, direct = np.transpose(
                sorted((entry["size"], entry["median"], entry["lstsq"]) for entry in entries)
            )
            panel.loglog(sizes, 1e3 * cycle, "o-", color=colour, label=LABELS[method])
            panel.loglog(
                sizes, 1e3 * direct, "o:", color=colour, label=f"lstsq on {LABELS[method]}'s window"
            )
    if growth := results.get("growth/auto"):
        panel.loglog(growth["sizes"], 1e3 * np.array(growth["means"]), "ko-", label="auto")
    if panel.lines:
        panel.set(xlabel="inputs", ylabel="ask and tell, ms")
        yield "speed", _with_legend(figure)


_FIGURES: dict[str, Callable[[Results], Iterator[tuple[str, Figure]]]] = {
    "paper": _paper,
    "peers": _peers,
    "speed": _speed,
}
