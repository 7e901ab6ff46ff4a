"""How large an input may be. Each limit is checked before the memory is spent."""

from collections.abc import Iterator
from contextlib import contextmanager

from feederplan.errors import input_error

MAX_STUDY_BYTES = 2**20
MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**30
MAX_ARCHIVE_MEMBERS = 10_000
MAX_NESTING = 64
MAX_ROWS = 20_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 150_000_000
MAX_WORKBOOK_CELLS = 20_000_000
MAX_BUSES = 200_000
MAX_STEPS = 1_100_000


def check_limit(count: float, limit: int, what: str, file: str | None) -> None:
    """Refuse a file with more than `limit` of `what`."""
    if count > limit:
        raise input_error(f"too large: {count:,.0f} {what}, and the limit is {limit:,}", file=file)


@contextmanager
def within_memory(file: str) -> Iterator[None]:
    """A file within the limits may still be too large for a small machine."""
    try:
        yield
    except MemoryError:
        raise input_error("too large for the memory that is available", file=file) from None
