"""What is asked for: one study, a fleet or a sweep. No heavy library is loaded to find it out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from feederplan.errors import InputError, input_error
from feederplan.execution.alerts import alert_on_failure
from feederplan.execution.faults import GaveUp, with_retries
from feederplan.files.access import file_name, is_url
from feederplan.files.stores import locate, reaching
from feederplan.study import Study
from feederplan.study.loading import default_name, load_study

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_NOT_STUDIES = ("pyproject.toml", "prefect.toml")


@dataclass(frozen=True)
class RunRequest:
    """A study to plan, and where to publish it. A given `net` stands for `network.source`."""

    study: Study
    out: str
    net: pandapowerNet | None = None


@dataclass(frozen=True)
class Entry:
    """One study of many, or why it cannot be read."""

    file: str
    study: Study | InputError
    values: Mapping[str, Any] = field(default_factory=dict)  # that a sweep varies, as it shows them

    @property
    def name(self) -> str:
        return self.study.name if isinstance(self.study, Study) else self.file


@dataclass(frozen=True)
class Batch:
    kind: Literal["fleet", "sweep"]
    name: str
    entries: tuple[Entry, ...]
    out: str
    trials: int = 0  # by which a sweep measures each plan's protection


def load_or_alert(file: str, overrides: Sequence[str]) -> Study:
    with alert_on_failure(default_name(file)):
        return load_with_retries(file, overrides)


def load_with_retries(file: str, overrides: Sequence[str]) -> Study:
    return with_retries("reading the study", partial(load_study, file, overrides))


def fleet_name(folder: str) -> str:
    return file_name(folder if is_url(folder) else str(Path(folder).resolve()))


def fleet_order(folder: str, overrides: Sequence[str], out: str) -> Batch:
    """Every TOML file in the folder, and `study.toml` in each of its subfolders."""
    name = fleet_name(folder)
    with alert_on_failure(name):
        files = with_retries("listing the studies", partial(_study_files, folder))
    entries = [_entry(folder, file, overrides) for file in files]
    return Batch("fleet", name, tuple(_without_namesakes(entries)), out)


def _study_files(folder: str) -> list[str]:
    files, root = locate(folder)
    try:
        with reaching(folder):
            entries = files.ls(root, detail=True)
    except (FileNotFoundError, NotADirectoryError):
        entries = None
    if entries is None or not files.isdir(root):
        raise input_error("there is no such folder", file=file_name(folder))
    found = []
    for entry in entries:
        name = entry["name"].rstrip("/").rpartition("/")[2]
        if name.startswith((".", "~")) or name in _NOT_STUDIES:
            continue
        if entry["type"] != "directory" and name.lower().endswith(".toml"):
            found.append(name)
        elif entry["type"] != "file" and files.isfile(f"{root}/{name}/study.toml"):
            found.append(f"{name}/study.toml")
    if not found:
        raise input_error("the folder holds no study (*.toml)", file=file_name(folder))
    return sorted(found)


def _entry(folder: str, file: str, overrides: Sequence[str]) -> Entry:
    try:
        study = load_with_retries(f"{folder.rstrip('/')}/{file}", overrides)
    except InputError as error:
        return Entry(file, error)
    except (OSError, GaveUp) as error:
        return Entry(file, input_error(f"cannot be read: {error}", file=file))
    subfolder = file.rpartition("/")[0]
    if subfolder and study.name == "study":
        study = study.model_copy(update={"name": subfolder})
    return Entry(file, study)


def _without_namesakes(entries: list[Entry]) -> list[Entry]:
    """Studies of one name would share a folder and a history, so none of them is planned."""
    counts = Counter(entry.name for entry in entries)

    def refused(entry: Entry) -> Entry:
        message = f"{counts[entry.name]} studies are named {entry.name!r}; give each its own name"
        return replace(entry, study=input_error(message, file=entry.file))

    return [refused(entry) if counts[entry.name] > 1 else entry for entry in entries]
