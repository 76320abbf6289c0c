"""`reszo bench`: measure the methods, and show the results."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reszo_online.cli.failure import FAULT, fail
from sim.bench import SEEDED, SUITES

if TYPE_CHECKING:
    from sim.bench.tables import Table
    from sim.bench.tasks import Results, Task

MOST_WORKERS = 61  # that Windows can wait for


def bench(
    suites: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SUITE]...", help=f"Any of {', '.join(SUITES)}; default: all."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few and short runs, saved apart from the full ones.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Run one part, plant or method, as auto or ridge/tzo. Repeatable."
        ),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Seeds for each figure.")
    ] = None,
    first_seed: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help=f"Other plants for {' and '.join(SEEDED)}, saved apart from the usual ones.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=MOST_WORKERS, help="Processes; default: one a core."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Results are added to the JSON files here.")
    ] = Path("bench-results"),
    saved: Annotated[
        bool, typer.Option("--saved", help="Run nothing; show the saved results.")
    ] = False,
    page: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            exists=True,
            dir_okay=False,
            help="Rewrite the tables of this Markdown page, and the plots in images/ beside it.",
        ),
    ] = None,
) -> None:
    """Reproduce the paper, race other optimisers, or time a cycle."""
    from sim.bench.tasks import cores

    suites = [suite.lower() for suite in suites or SUITES]
    for suite in suites:
        if suite not in SUITES:
            fail(f"there is no suite {suite!r}. Choose from: {', '.join(SUITES)}.")
        if first_seed is not None and suite not in SEEDED:
            fail(f"--first-seed does not apply to {suite}. Name one of: {', '.join(SEEDED)}.")
    seeds = {} if first_seed is None else {"first_seed": first_seed}
    mode = ("-quick" if quick else "") + (f"-from-{first_seed}" if seeds else "")
    paths = {suite: out / f"{suite}{mode}.json" for suite in suites}
    offered = {
        suite: import_module(f"sim.bench.{suite}").tasks(quick, runs, **seeds) for suite in paths
    }
    chosen = {} if saved else _choose(offered, only or [])
    _require_peers(chosen.get("peers", []))
    failed = []
    try:
        # Refuse a bad file before the work, not after it.
        present = [suite for suite, path in paths.items() if _load(path)]
        if saved and not present:
            fail(f"{out} holds no such results yet; run this without --saved")
        if page:
            _read_page(page)
        for suite, tasks in chosen.items():
            out.mkdir(parents=True, exist_ok=True)
            failed += _run(tasks, paths[suite], workers or min(cores(), MOST_WORKERS))
        folder = page.parent / "images" if page else out / "quick" if quick else out
        for suite in present if saved else chosen:
            _report(suite, paths[suite], folder, page)
    except OSError as error:
        fail(error)
    if failed:
        fail("these gave no new result:\n" + "\n".join(failed), FAULT)


def _report(suite: str, path: Path, folder: Path, page: Path | None) -> None:
    from sim.bench.tables import fill

    results = _load(path)
    if not results:
        return
    try:
        tables = import_module(f"sim.bench.{suite}").tables(results)
    except (LookupError, TypeError, ValueError) as error:
        fail(f"{path} holds a result that is not whole ({error!r}); move it away")
    tables = [table for table in tables if not table.empty]
    _show(tables)
    typer.echo(f"Results: {path}")
    if page:
        page.write_text(fill(_read_page(page), tables), encoding="utf-8", newline="\n")
    if find_spec("matplotlib") is None:
        typer.echo("For plots, run `pip install matplotlib`, then repeat this with --saved.")
        return
    from sim.bench.plots import draw

    folder.mkdir(exist_ok=True)
    for plot in draw(suite, results, folder):
        typer.echo(f"Plot: {plot}")


def _read_page(page: Path) -> str:
    try:
        return page.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        fail(f"{page} is not UTF-8; save it as that")


def _load(path: Path) -> "Results":
    from sim.bench.tasks import load

    try:
        return load(path)
    except ValueError as error:
        fail(error)


def _choose(offered: dict[str, list["Task"]], patterns: list[str]) -> dict[str, list["Task"]]:
    every = [task for tasks in offered.values() for task in tasks]
    for pattern in patterns:
        if not any(task.matches(pattern) for task in every):
            words = dict.fromkeys(word for task in every for word in task.name.split("/"))
            fail(f"--only {pattern} matches nothing. Choose from: {', '.join(words)}.")
    chosen = {
        suite: [task for task in tasks if not patterns or any(map(task.matches, patterns))]
        for suite, tasks in offered.items()
    }
    return {suite: tasks for suite, tasks in chosen.items() if tasks}


def _require_peers(tasks: list["Task"]) -> None:
    from sim.bench.optimisers import PEERS

    for name, peer in PEERS.items():
        if any(task.matches(name) for task in tasks):
            try:
                import_module(peer.module)
            except ImportError:
                fail(
                    f"{name} is not installed. In the project's folder, run: pip install '.[peers]'"
                )


def _run(chosen: list["Task"], path: Path, workers: int) -> list[str]:
    """Save each result as it comes. Gives a line for each task that failed."""
    from contextlib import closing

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    from sim.bench import tasks

    console = Console(stderr=True)
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    timed = any(task.alone for task in chosen)  # a thread that redraws the bars would show there
    progress = Progress(
        *columns, console=console, auto_refresh=not timed, disable=not console.is_terminal
    )
    parts = [task.name.split("/")[0] for task in chosen for _ in range(task.runs)]
    bars = {part: progress.add_task(part, total=parts.count(part)) for part in dict.fromkeys(parts)}
    failed = []
    with progress, closing(tasks.execute(chosen, workers)) as outcomes:
        for task, entry in outcomes:
            progress.update(bars[task.name.split("/")[0]], advance=1, refresh=True)
            if isinstance(entry, Exception):
                failed.append(f"{task.name}: {type(entry).__name__}: {entry}")
            elif entry is not None:
                tasks.save(path, task.name, entry)
                if not console.is_terminal:
                    typer.echo(f"finished {task.name}", err=True)
    return failed


def _show(tables: list["Table"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column
    from rich.table import Table as Grid

    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    for table in tables:
        grid = Grid(*(Column(name, overflow="fold") for name in table.header), box=box.SIMPLE_HEAD)
        for row in table.rows:
            grid.add_row(*row)
        console.print(table.title, grid)
