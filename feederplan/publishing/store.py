"""The folder of published runs: `OUT/study=NAME/run=ID/`, each whole or absent."""

import contextlib
import json
import logging
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote, unquote

from fsspec.implementations.local import LocalFileSystem

from feederplan.errors import InputError, input_error
from feederplan.files.access import is_url
from feederplan.files.stores import locate, make_folder, reaching, without_secrets, writing_to
from feederplan.publishing.run import MANIFEST_FILE, Run, read_manifest, write_run

log = logging.getLogger(__name__)

REPORT_FILE = "report.html"
# Spark, Arrow and Hive skip names that begin with an underscore or a dot.
LATEST_FILE = "_latest_verified.json"
_DRAFT = ".draft-"
_PROBE = ".writable"
_ABANDONED_AFTER_S = 24 * 3600
_LONGEST_FOLDER_NAME = 255
# What would lead out of the folder, or mean something to a glob, a URL or another system.
_UNSAFE = re.compile(r"""[\x00-\x1f\x7f"#%'*/:<=>?\[\\\]^{|}]|[. ]$""")


@dataclass(frozen=True)
class PublishedRun(Run):
    """A run and its folder."""

    path: str


def new_id() -> str:
    """Ids sort by time."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"[:-3] + f"Z-{secrets.token_hex(2)}"


def escaped(name: str) -> str:
    """A name as part of a folder's, in the percent coding that Hive-style readers undo."""
    return _UNSAFE.sub(lambda found: quote(found.group(), safe="").replace(".", "%2E"), name)


def location(out: str) -> str:
    """An absolute path, or a URL as it was given."""
    return out.rstrip("/") if is_url(out) else str(Path(out).expanduser().absolute())


def study_folder(out: str, name: str) -> str:
    folder = f"study={escaped(name)}"
    if len(folder.encode(errors="replace")) > _LONGEST_FOLDER_NAME:
        raise input_error("the study's name is too long to name a folder", column="name")
    return f"{location(out)}/{folder}"


def check_writable(out: str, name: str | None = None) -> None:
    """Find out now, and not after the work, that its result would have nowhere to go."""
    try:
        files, root = locate(study_folder(out, name) if name else location(out))
    except (ImportError, ValueError) as error:
        raise input_error(f"nothing can be written to this URL: {error}") from None
    if isinstance(files, LocalFileSystem):
        nearest = next(path for path in (Path(root), *Path(root).parents) if path.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise input_error("the output needs a folder that can be written to", file=str(nearest))
    else:
        _try_writing(location(out))


def _try_writing(url: str) -> None:
    """Only a write shows that a store is there, has the bucket and lets us in."""
    files, root = locate(url)
    try:
        with writing_to(url):
            make_folder(files, root)
            files.pipe_file(f"{root}/{_PROBE}", b"")
    except (FileNotFoundError, PermissionError, NotImplementedError, ValueError) as error:
        cause = without_secrets(str(error)) or "the file system is read-only"
        message = f"nothing can be written here: {cause}"
        raise input_error(message, file=without_secrets(url)) from None
    with contextlib.suppress(OSError):  # the right to write is enough
        files.rm_file(f"{root}/{_PROBE}")


def study_names(out: str) -> list[str]:
    return [unquote(name.removeprefix("study=")) for name in _listed(location(out), "study=")]


def run_folders(out: str, name: str) -> Iterator[str]:
    """The study's runs, newest first. A folder without a manifest is no run."""
    folder = study_folder(out, name)
    files, root = locate(folder)
    for run in reversed(_listed(folder, "run=")):
        if files.isfile(f"{root}/{run}/{MANIFEST_FILE}"):
            yield f"{folder}/{run}"


def latest_verified(out: str, name: str) -> str | None:
    """Found from the runs themselves, so a pointer that a kill left behind misleads no one."""
    for folder in run_folders(out, name):
        with contextlib.suppress(InputError):
            if read_manifest(folder).get("status") == "verified":
                return folder
    return None


def publish(run: Run, report: str | None, out: str) -> PublishedRun:
    run_id = new_id()
    run = replace(run, manifest={**run.manifest, "run": run_id})

    def write(folder: str) -> None:
        if report is not None:
            write_file(f"{folder}/{REPORT_FILE}", report)
        write_run(run, folder)

    path = f"{study_folder(out, run.study.name)}/run={run_id}"
    write_whole(path, write)
    if run.manifest["status"] == "verified":
        try:
            _point_to_latest(out, run.study.name)
        except OSError as error:
            log.warning("the run is published, but %s could not be moved: %s", LATEST_FILE, error)
    return PublishedRun({**run.manifest, "path": path}, run.tables, run.net, run.study, path)


def write_file(file: str, text: str) -> None:
    files, path = locate(file)
    files.pipe_file(path, text.encode())


def write_whole(folder: str, write: Callable[[str], None]) -> None:
    """Fill a new folder aside and rename it. Where there is no rename, it is filled in place."""
    files, root = locate(folder)
    with writing_to(folder):
        if isinstance(files, LocalFileSystem):
            _write_and_rename(Path(root), write)
        else:
            _write_in_place(folder, write)


def copy_folder(local: Path, out: str) -> None:
    """Add a local folder's files to a path or URL."""
    files, root = locate(location(out))
    with writing_to(out):
        for file in sorted(path for path in local.rglob("*") if path.is_file()):
            target = f"{root}/{file.relative_to(local).as_posix()}"
            make_folder(files, target.rpartition("/")[0])
            files.pipe_file(target, file.read_bytes())


def _write_in_place(folder: str, write: Callable[[str], None]) -> None:
    files, root = locate(folder)
    try:
        make_folder(files, root)
        write(folder)
    except BaseException:
        with contextlib.suppress(Exception):
            files.rm(root, recursive=True)
        raise


def _write_and_rename(folder: Path, write: Callable[[str], None]) -> None:
    draft = folder.with_name(f"{_DRAFT}{secrets.token_hex(8)}")
    try:
        draft.mkdir(parents=True)
        _remove_abandoned(folder.parent)
        write(str(draft))
        for path in (*draft.iterdir(), draft):
            _flush(path)
        draft.rename(folder)
        _flush(folder.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _flush(path: Path) -> None:
    """Without this, a power cut could keep the rename and lose the contents."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)


def _remove_abandoned(parent: Path) -> None:
    for draft in parent.glob(f"{_DRAFT}*"):
        with contextlib.suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def _point_to_latest(out: str, name: str) -> None:
    """Of two runs that end together, the one that writes last looks again, and fixes it."""
    pointed = None
    while (latest := latest_verified(out, name)) not in (None, pointed):
        pointed = latest
        folder = str(latest).rpartition("/")[2]
        text = json.dumps({"run": folder.removeprefix("run="), "folder": folder})
        _replace_file(f"{study_folder(out, name)}/{LATEST_FILE}", text)


def _replace_file(file: str, text: str) -> None:
    files, path = locate(file)
    if not isinstance(files, LocalFileSystem):
        write_file(file, text)
        return
    draft = Path(path).with_name(f"{_DRAFT}{secrets.token_hex(8)}")
    try:
        draft.write_text(text)
        _flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _listed(folder: str, prefix: str) -> list[str]:
    files, root = locate(folder)
    try:
        with reaching(folder):
            paths = files.ls(root, detail=False)
    except (FileNotFoundError, NotADirectoryError):
        return []
    names = (path.rstrip("/").rpartition("/")[2] for path in paths)
    return sorted(name for name in names if name.startswith(prefix))
