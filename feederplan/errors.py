"""What can be wrong with an input, said so that its owner can fix it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One thing noticed in the input. An `info` finding is an assumption that was made."""

    severity: Literal["error", "warning", "info"]
    message: str
    table: str | None = None
    row: int | str | None = None
    column: str | None = None
    file: str | None = None

    def __str__(self) -> str:
        place = [
            self.file,
            self.table,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column}",
        ]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.message}" if where else self.message


class InputError(Exception):
    """The input cannot be used. Trying again will not help; the exit status is 2."""

    def __init__(self, findings: Iterable[Finding]) -> None:
        self.findings = tuple(findings)
        super().__init__(self.findings)

    def __str__(self) -> str:
        return "\n".join(str(found) for found in self.findings if found.severity == "error")


def input_error(
    message: str,
    *,
    table: str | None = None,
    row: int | str | None = None,
    column: str | None = None,
    file: str | None = None,
) -> InputError:
    """An `InputError` with a single finding."""
    return InputError([Finding("error", message, table, row, column, file)])


@contextmanager
def collecting(errors: list[Finding]) -> Iterator[None]:
    """Go on after bad input, so that all of it is reported at once."""
    try:
        yield
    except InputError as error:
        errors.extend(error.findings)


def has_errors(findings: Iterable[Finding]) -> bool:
    return any(found.severity == "error" for found in findings)
