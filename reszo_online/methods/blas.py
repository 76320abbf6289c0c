"""One BLAS thread for the length of a cycle's arithmetic.

A cycle is many short calls. Threads slow those down, badly on a busy machine, and their number
changes the rounding, so a run resumed with another number would not repeat its setpoints.
"""

from contextlib import ExitStack
from functools import cache
from threading import RLock
from typing import Any

import scipy.linalg  # noqa: F401  # SciPy brings its own BLAS, which must be loaded to be found
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """The setting is the whole process's, so Python threads take turns to hold it."""

    def __init__(self) -> None:
        self._turn = RLock()
        self._undo: list[ExitStack] = []

    def __enter__(self) -> None:
        with ExitStack() as undo:
            undo.enter_context(self._turn)
            libraries = _libraries()
            if any(library.get_num_threads() != 1 for library in libraries.lib_controllers):
                undo.enter_context(libraries.limit(limits=1))
            self._undo.append(undo.pop_all())

    def __exit__(self, *error: object) -> None:
        self._undo.pop().close()


one_thread = _OneThread()  # use as `with one_thread:`; it may be nested
