"""Robust expansion planning for distribution grids."""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feederplan.api import run
    from feederplan.errors import InputError
    from feederplan.publishing.run import open_run
    from feederplan.study import Study
    from feederplan.study.loading import load_study

__version__ = "0.1.0"
__all__ = ["InputError", "Study", "load_study", "open_run", "run"]

# These libraries read their telemetry settings when they are imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")

_MODULES = {
    "InputError": "errors",
    "Study": "study",
    "load_study": "study.loading",
    "open_run": "publishing.run",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    """A name is imported when it is first used, so that importing the package takes no time."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
