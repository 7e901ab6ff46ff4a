"""Loops that Numba turns into machine code, where NumPy would need many passes over large arrays.

A loop is compiled at its first call, once for each kind of array, and kept on disk. So callers
hand over `plain` arrays.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop) -> Loop:
    """A division by zero gives infinity, as in NumPy."""
    options: dict[str, Any] = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}
    try:
        return cast(Loop, numba.njit(loop, cache=True, **options))
    except RuntimeError:  # no folder can be written, so each process compiles anew
        return cast(Loop, numba.njit(loop, **options))


def plain(values: ArrayLike, dtype: DTypeLike = float) -> NDArray[Any]:
    """Writable and row by row. It is a copy only if that takes one."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()
