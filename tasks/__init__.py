"""The steps of the pipeline, as Prefect tasks for any flow: `from feederplan import tasks`.

The modules here hold each step as a plain function with its name, stage and caching, which is all
that a run without Prefect needs. `named` makes the tasks of them, and is imported on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feederplan.tasks.named import (
        check_outputs,
        explain,
        ingest,
        partition,
        plan,
        plan_cluster,
        publish,
        report,
        runner,
        select_days,
        sensitivities,
        stamp,
        starting_network,
        tabulate,
        validate,
        verify,
        year_check,
    )

__all__ = [
    "check_outputs",
    "explain",
    "ingest",
    "partition",
    "plan",
    "plan_cluster",
    "publish",
    "report",
    "runner",
    "select_days",
    "sensitivities",
    "stamp",
    "starting_network",
    "tabulate",
    "validate",
    "verify",
    "year_check",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.named"), name)
