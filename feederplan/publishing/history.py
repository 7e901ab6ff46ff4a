"""A study's runs, and what changed from each to the next."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from feederplan.errors import InputError
from feederplan.files.stores import without_secrets
from feederplan.publishing.run import flattened, read_manifest, read_study
from feederplan.publishing.store import run_folders
from feederplan.study import Study
from feederplan.study.loading import portable


@dataclass(frozen=True)
class Record:
    """One run. `changes` are against the run before it, `drift` against the last verified."""

    run: str
    path: str
    status: str
    worst_cost: float | None = None
    capex: float | None = None
    drift: Mapping[str, Any] | None = None
    changes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Causes:
    """All that decides a plan."""

    settings: Mapping[str, Any]
    inputs: Mapping[str, str]
    versions: Mapping[str, str]
    code: str | None


def history_of(out: str, name: str, also: Iterable[str] = ()) -> list[Record]:
    """Oldest first. `also` are folders of runs that were published under another name."""
    records, earlier = [], None
    for folder in sorted({*run_folders(out, name), *also}, key=_run_id):
        run = _run_id(folder)
        try:
            manifest, study = read_manifest(folder), read_study(folder)
        except InputError as error:
            records.append(Record(run, folder, "unreadable", changes=(str(error),)))
            continue
        causes = _Causes(
            {key: value for key, value in flattened(portable(study)) if value is not None},
            manifest.get("input_hashes", {}),
            manifest.get("versions", {}),
            manifest.get("code"),
        )
        figures = {key: manifest.get(key) for key in ("worst_cost", "capex", "drift")}
        changes = tuple(_changes(earlier, causes)) if earlier else ("first run",)
        records.append(Record(run, folder, manifest["status"], **figures, changes=changes))
        earlier = causes
    return records


def unnamed_runs(out: str, study: Study) -> Iterator[str]:
    """The runs of this network under the name "study", which any `study.toml` may have had."""
    for folder in run_folders(out, "study"):
        with contextlib.suppress(InputError):
            if _network_of(read_study(folder)) == _network_of(study):
                yield folder


def _network_of(study: Study) -> str:
    return os.path.normpath(without_secrets(study.network.source))


def _run_id(folder: str) -> str:
    return folder.rpartition("/run=")[2]


def _changes(old: _Causes, new: _Causes) -> Iterator[str]:
    for name in _differing(old.inputs, new.inputs):
        yield f"input {name}"
    tables = [{key.partition(".")[0] for key in causes.settings} for causes in (old, new)]
    for table in sorted(tables[0] ^ tables[1]):
        yield f"[{table}] {'added' if table in tables[1] else 'removed'}"
    for key in _differing(old.settings, new.settings):
        if key.partition(".")[0] in tables[0] & tables[1]:
            yield f"{key} {_shown(old.settings.get(key))} -> {_shown(new.settings.get(key))}"
    libraries = _differing(old.versions, new.versions)
    for name in libraries:
        yield f"{name} {old.versions.get(name)} -> {new.versions.get(name)}"
    if old.code != new.code and not libraries:
        yield "the code of feederplan"


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]


def _shown(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
