"""The main job as a Python function."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

from pydantic_core import to_jsonable_python

from feederplan.execution.settings import Execution
from feederplan.flows.requests import RunRequest, load_or_alert
from feederplan.flows.variants import settings
from feederplan.study import Study
from feederplan.study.loading import parse_study, with_overrides

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from feederplan.publishing.store import PublishedRun

log = logging.getLogger(__name__)

_IN_MEMORY = ['network.source="memory:net"']


def run(
    study: str | PathLike[str] | Mapping[str, Any] | Study,
    net: pandapowerNet | None = None,
    *,
    out: str | PathLike[str] = "runs",
    overrides: Sequence[str] | Mapping[str, Any] = (),
    direct: bool = False,
    cache: bool = True,
    workers: int | None = None,
    dask: str | None = None,
) -> PublishedRun:
    """Plan a study, verify the plan and publish the run, as `feederplan run` does.

    `study` is a TOML file, the same tables as a mapping, or a `Study`. A given `net` stands for
    `network.source`, which may then be left out, and is not changed. `overrides` are
    `"table.key=value"` texts or `{"table.key": value}`.

    Bad input raises `InputError`. If no plan holds the limits, the run is returned with
    `manifest["status"] == "failed"`.
    """
    with running(study, net, out, overrides, Execution(cache, workers, dask), direct) as published:
        return published


def running(
    study: str | PathLike[str] | Mapping[str, Any] | Study,
    net: pandapowerNet | None,
    out: str | PathLike[str],
    overrides: Sequence[str] | Mapping[str, Any],
    execution: Execution,
    direct: bool,
) -> AbstractContextManager[PublishedRun]:
    """`run`, for a caller that shows the result before the workers and the server are stopped."""
    changes = settings(_plain(overrides)) if isinstance(overrides, Mapping) else overrides
    changes = [changes] if isinstance(changes, str) else list(changes)
    request = RunRequest(_study(study, changes + _IN_MEMORY * (net is not None)), fspath(out), net)
    log.info("starting %s", request.study.name)

    from feederplan.flows.launch import planned

    return planned(lambda planner: planner.study(request), request.study.name, execution, direct)


def _study(given: str | PathLike[str] | Mapping[str, Any] | Study, changes: list[str]) -> Study:
    if isinstance(given, Study):
        given = given.model_dump(mode="json", exclude_unset=True)
    if isinstance(given, Mapping):
        return parse_study(with_overrides(_plain(given), changes))
    return load_or_alert(fspath(given), changes)


def _plain(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Paths, tuples, and NumPy's and pandas' values, as TOML would have given them."""

    def listed(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else list(value)

    return to_jsonable_python(dict(tables), fallback=listed)
