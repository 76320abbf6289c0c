"""One BLAS thread for the length of a cycle's arithmetic.

A cycle is many short calls. Threads slow those down, badly on a busy machine, and their number
changes the rounding, so a run resumed with another number would not repeat its setpoints.
"""

from functools import cache
from threading import Lock
from typing import Any

import scipy.linalg  # noqa: F401  # SciPy brings its own BLAS, which must be loaded to be found
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread:
    """The setting is the whole process's, so the last user to leave is the one to restore it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._users = 0
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                for library in _libraries():
                    threads = library.get_num_threads()
                    if threads and threads > 1:
                        self._saved.append((library, threads))
                        library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            while self._saved and not self._users:
                library, threads = self._saved.pop()
                library.set_num_threads(threads)


one_thread = _OneThread()  # use as `with one_thread:`; it may be nested
