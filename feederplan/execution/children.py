"""Processes that we start, and that end when we do."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

_LEADER_VARIABLE = "FEEDERPLAN_LEADER_PID"


def start_python(function: Callable[..., Any], *arguments: Any, **options: Any) -> subprocess.Popen:
    """Call a function of ours in a new interpreter that imports what this one does."""
    path = [str(Path(entry).absolute()) for entry in sys.path]
    code = (
        f"import sys; sys.path[:] = {path!a}; "
        f"from {function.__module__} import {function.__name__} as start; start(*{arguments!a})"
    )
    # In its own group, Ctrl-C reaches only the parent, which then stops it in good order.
    return subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.DEVNULL, process_group=0, **options
    )


def when_orphaned(parent: int, act: Callable[[], Any]) -> None:
    """A parent that is killed cannot stop its children, so they watch for it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        act()

    threading.Thread(target=watch, daemon=True).start()


def lead_descendants() -> None:
    """Mark this process as the one that `end_with_leader` watches."""
    os.environ[_LEADER_VARIABLE] = str(os.getpid())


def end_with_leader() -> None:
    """For a process that Prefect's worker starts: it has a group of its own, and would live on."""
    if not (leader := os.environ.get(_LEADER_VARIABLE)):
        return

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(int(leader))
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
