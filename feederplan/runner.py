"""How the engine asks for work to be done, without knowing who does it."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

# `field(metadata=CLOCK_TIME)` keeps a reading of the clock out of the keys of the cache.
CLOCK_TIME = {"clock_time": True}


class Runner(Protocol):
    """Runs pure, module-level functions whose arguments and results can be pickled."""

    def step(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run in this process. A result is kept under the content of the arguments.

        A runner among the arguments is no part of that content, so steps may nest.
        """

    def fan_out(self, function: Callable[[Job], Result], jobs: Mapping[str, Job]) -> list[Result]:
        """Run the named jobs in parallel in worker processes, and keep their order."""

    def in_turns(self, works: "Sequence[Callable[[Runner], Result]]") -> list[Result]:
        """Run independent works that fan jobs out. One may go on here while another waits."""


class Inline:
    """Runs everything here and now, and keeps nothing."""

    def step(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        return function(*arguments)

    def fan_out(self, function: Callable[[Job], Result], jobs: Mapping[str, Job]) -> list[Result]:
        return [function(job) for job in jobs.values()]

    def in_turns(self, works: Sequence[Callable[[Runner], Result]]) -> list[Result]:
        return [work(self) for work in works]


INLINE = Inline()


@dataclass(frozen=True)
class Timed(Generic[Result]):
    result: Result
    seconds: float = field(metadata=CLOCK_TIME)


def timed(function: Callable[..., Result], *arguments: Any) -> Timed[Result]:
    start = time.monotonic()
    return Timed(function(*arguments), time.monotonic() - start)
