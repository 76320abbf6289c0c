"""Array types. B counts filters, m cycles, d inputs, k outputs and n states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of any rank; its shape stands beside it
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]


def diagonals(stack: Array) -> Array:
    """A view of each matrix's diagonal, to write to."""
    return np.einsum("bii->bi", stack)  # type: ignore[no-any-return]


def rms(values: Array) -> float:
    return float(np.sqrt(np.vdot(values, values) / values.size))
