"""Run a suite's tasks, and keep their results in a JSON file that a later run adds to."""

import json
import multiprocessing
import os
import platform
import re
import signal
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np
import scipy

from reszo_online.methods.blas import one_thread

FORMAT = 1
DIGITS = 5  # of a saved figure

Entry = dict[str, Any]
Results = dict[str, Entry]  # by task name


def _only_run(runs: list[Any]) -> Entry:
    return dict(runs[0])


@dataclass(frozen=True)
class Task:
    name: str  # such as cases/ridge/tzo: a part, then a plant and a method where they apply
    run: Callable[[int], Any]  # takes a seed; it must pickle
    runs: int = 1
    summarise: Callable[[list[Any]], Entry] = _only_run
    alone: bool = False  # it measures time, so nothing may run beside it

    def matches(self, pattern: str) -> bool:
        return set(pattern.lower().split("/")) <= set(self.name.split("/"))


def execute(
    tasks: Sequence[Task], workers: int
) -> Generator[tuple[Task, Entry | Exception | None], None, None]:
    """Yield after each run. After a task's last, give its entry, or the error of a failed run."""
    finished: dict[str, dict[int, Any]] = {task.name: {} for task in tasks}
    for task, seed, outcome in _outcomes(tasks, workers):
        finished[task.name][seed] = outcome
        if len(finished[task.name]) < task.runs:
            yield task, None
            continue
        runs = [run for _, run in sorted(finished.pop(task.name).items())]
        error = next((run for run in runs if isinstance(run, Exception)), None)
        yield task, error or task.summarise(runs) | {"runs": task.runs}


def _outcomes(tasks: Sequence[Task], workers: int) -> Iterator[tuple[Task, int, Any]]:
    jobs = [(task, seed) for task in tasks for seed in range(task.runs)]
    for task, seed in jobs:
        if task.alone:
            try:
                outcome = task.run(seed)
            except Exception as error:
                outcome = error
            yield task, seed, outcome
    if shared := [(task, seed) for task, seed in jobs if not task.alone]:
        yield from _in_processes(shared, workers)


def _in_processes(jobs: list[tuple[Task, int]], workers: int) -> Iterator[tuple[Task, int, Any]]:
    # Forking a process that has BLAS and progress threads can deadlock.
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, context, _follow_the_parent) as pool:
        try:
            futures = {pool.submit(_work, task.run, seed): (task, seed) for task, seed in jobs}
            for future in as_completed(futures):
                yield *futures[future], future.exception() or future.result()
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()  # or the pool would first finish every run
            raise


def _follow_the_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    # Not SIG_IGN, which a task's own child processes would inherit.
    signal.signal(signal.SIGINT, lambda *_: None)
    Thread(target=watch, daemon=True).start()


def _work(run: Callable[[int], Any], seed: int) -> Any:
    with one_thread, np.errstate(all="ignore"):  # some runs are meant to diverge
        return run(seed)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def load(path: Path) -> Results:
    """Raises ValueError for a file that `save` did not write."""
    if not path.exists():
        return {}
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] == FORMAT:
            return {name: dict(entry) for name, entry in saved["results"].items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise ValueError(f"{path} holds no results that this release can read; move it away")


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = model[1]
    return (
        f"{processor}, {cores()} cores, {platform.system()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )


def save(path: Path, name: str, entry: Entry) -> None:
    results = load(path) | {name: entry | {"machine": _machine()}}
    # One line a task, so that a partial rerun is a small change to the file.
    lines = [f"{json.dumps(key)}: {json.dumps(_rounded(results[key]))}" for key in sorted(results)]
    text = f'{{"format": {FORMAT}, "results": {{\n' + ",\n".join(lines) + "\n}}\n"
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    draft.write_text(text, encoding="utf-8", newline="\n")
    draft.replace(path)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
