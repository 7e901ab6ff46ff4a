"""The context that a task runs in, beyond the parameters that Prefect hands it."""

import contextvars
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from prefect.context import SettingsContext, SyncClientContext
from prefect.transactions import Transaction

from feederplan.execution.executor import Executor
from feederplan.execution.steps import Call, declaration_of


@dataclass(frozen=True)
class Caller:
    executor: Executor
    call: Call


# None where a task is called by a flow of the user's.
caller: contextvars.ContextVar[Caller | None] = contextvars.ContextVar("caller", default=None)


_connections: list[tuple[dict[str, Any], contextvars.Context]] = []  # the last one


def call_of(task_function: Callable[..., Any], parameters: Mapping[str, Any]) -> Call:
    """The call that a task run stands for."""
    if known := caller.get():
        return known.call
    function = vars(task_function)["__wrapped__"]
    bound = inspect.signature(function).bind(**parameters)
    bound.apply_defaults()
    return Call(declaration_of(function).name, function, bound.args)


def outside_transactions() -> contextvars.Context:
    """The context for a task inside another.

    In the outer task's transaction it would be cached only when that one ends, and so a kill
    would lose every round.
    """
    context = contextvars.Context()
    for variable, value in contextvars.copy_context().items():
        if not isinstance(value, Transaction):
            context.run(variable.set, value)
    return context


def connected_context(settings: dict[str, Any]) -> contextvars.Context:
    """For a worker: Prefect's settings and client, which take longer to make than a small step."""
    if not (_connections and _connections[0][0] == settings):
        context = contextvars.Context()
        context.run(SettingsContext(**settings).__enter__)
        context.run(lambda: SyncClientContext().__enter__())
        _connections[:] = [(settings, context)]
    return _connections[0][1].copy()
