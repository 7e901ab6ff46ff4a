"""What the terminal shows: progress and errors on standard error, results on standard output."""

import json
import logging
import re
import sys
import time
import warnings
from typing import Any

from feederplan.execution.settings import debugging, in_background

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Names come from users' files, and must not be able to steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], str(text))


def say(text: object = "") -> None:
    print(printable(text))


def say_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def complain(text: object) -> None:
    print(printable(text), file=sys.stderr)


class _Progress(logging.Handler):
    """One line for each message, under the seconds since the command began."""

    def __init__(self) -> None:
        super().__init__()
        self._start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if in_background.get() and record.levelno <= logging.INFO and not debugging():
            return
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        complain(f"{time.monotonic() - self._start:6.1f} s  {level}{record.getMessage()}")


def show_progress() -> None:
    """Show our own log, and keep the libraries quiet."""
    log = logging.getLogger("feederplan")
    log.handlers = [_Progress(), *(old for old in log.handlers if not isinstance(old, _Progress))]
    log.setLevel(logging.DEBUG if debugging() else logging.INFO)
    if not debugging():
        warnings.simplefilter("ignore")
        # Python prints the libraries' warnings unless there is a handler, and Prefect adds a
        # console of its own unless that handler has a formatter.
        silence = logging.NullHandler()
        silence.setFormatter(logging.Formatter())
        logging.getLogger().addHandler(silence)
