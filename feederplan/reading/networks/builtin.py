"""`pandapower:NAME`: the networks that pandapower ships."""

import difflib
import inspect
from collections.abc import Callable

import pandapower.networks
from pandapower import pandapowerNet

from feederplan.errors import input_error


def read_builtin(name: str) -> pandapowerNet:
    builders = _builders()
    if name not in builders:
        near = difflib.get_close_matches(name, builders, 3, cutoff=0.4)
        hint = f" Did you mean {' or '.join(near)}?" if near else ""
        raise input_error(f"pandapower has no network {name!r}.{hint}", column="network.source")
    return builders[name]()


def _builders() -> dict[str, Callable[[], pandapowerNet]]:
    """The package also exposes what it imports, and helpers that take a path or a network."""
    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith(("_", "get_"))
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }
