"""Our log in the Prefect UI, and Prefect's own log off the terminal."""

import contextlib
import logging
from collections.abc import Iterator

from prefect.context import FlowRunContext
from prefect.logging.configuration import ensure_logging_setup
from prefect.logging.handlers import APILogHandler, PrefectConsoleHandler

from feederplan.execution.settings import debugging


@contextlib.contextmanager
def logs_to_prefect() -> Iterator[None]:
    ensure_logging_setup()
    log, handler = logging.getLogger("feederplan"), APILogHandler()
    handler.addFilter(lambda _: FlowRunContext.get() is not None)
    with contextlib.ExitStack() as undo:
        log.addHandler(handler)
        undo.callback(log.removeHandler, handler)
        if not log.isEnabledFor(logging.INFO):
            undo.callback(log.setLevel, log.level)
            log.setLevel(logging.INFO)
        # Inside a flow of the user's, or a worker's, the console is theirs.
        if not debugging() and FlowRunContext.get() is None:
            for console in _prefect_consoles():
                undo.callback(console.setLevel, console.level)
                console.setLevel(logging.CRITICAL + 1)
        yield


def _prefect_consoles() -> list[logging.Handler]:
    root = logging.getLogger().handlers
    consoles = [handler for handler in root if isinstance(handler, PrefectConsoleHandler)]
    return [*consoles, *logging.getLogger("prefect._internal").handlers]
