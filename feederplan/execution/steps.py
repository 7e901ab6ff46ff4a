"""What a step says of itself: the same for a Prefect task and for a run without Prefect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from feederplan.execution.fingerprint import NoFingerprint, code_version, fingerprint
from feederplan.runner import timed

Function = TypeVar("Function", bound=Callable[..., Any])

# Where a step of a fleet may run: in any worker, only in one that sees this machine's files, or
# only in the process that was asked.
Place = Literal["any worker", "local worker", "driver"]


@dataclass(frozen=True)
class Declaration:
    name: str  # of the Prefect task
    stage: str  # the key of its time in the manifest
    cached: bool = True
    place: Place = "any worker"


def step(
    name: str, *, stage: str, cached: bool = True, place: Place = "any worker"
) -> Callable[[Function], Function]:
    """Declare a step of the pipeline. The function itself stays as it is."""

    def declare(function: Function) -> Function:
        vars(function)["declaration"] = Declaration(name, stage, cached, place)
        return function

    return declare


def declaration_of(function: Callable[..., Any]) -> Declaration:
    """The engine's own steps and jobs declare nothing, and go by the name of their function."""
    inner = getattr(function, "func", function)
    name = getattr(inner, "__name__", type(inner).__name__).strip("_")
    return getattr(function, "declaration", None) or Declaration(name.replace("_", " "), name)


@dataclass
class Call:
    """One run of a step."""

    name: str
    function: Callable[..., Any]
    arguments: tuple
    is_timed: bool = False  # its result comes with the time that it took
    computed: bool = False  # as opposed to taken from the cache

    @classmethod
    def of(cls, name: str, function: Callable[..., Any], arguments: tuple) -> "Call":
        """`timed` is no step: the function that it is given is."""
        if function is timed:
            return cls(name, arguments[0], arguments[1:], is_timed=True)
        return cls(name, function, arguments)

    @property
    def declaration(self) -> Declaration:
        return declaration_of(self.function)

    @property
    def key(self) -> str | None:
        """A hash of the code and of the arguments' content. None if it is not to be cached."""
        if not self.declaration.cached:
            return None
        try:
            return fingerprint(code_version(), self.function, self.arguments, self.is_timed)
        except NoFingerprint:
            return None

    def run(self, arguments: tuple) -> Any:
        return timed(self.function, *arguments) if self.is_timed else self.function(*arguments)
