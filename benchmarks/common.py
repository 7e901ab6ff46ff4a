"""What the benchmarks share."""

import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

EXAMPLES = Path(__file__).parents[1] / "examples"


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """Seconds on the wall clock, so that work in other processes counts."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def spread(values: Iterable[float]) -> dict[str, float]:
    every = list(values)
    return {"median": statistics.median(every), "least": min(every), "most": max(every)}
