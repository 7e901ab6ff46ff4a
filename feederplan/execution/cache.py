"""Results of finished steps, one file each. The cache saves time, and can never fail a run."""

import contextlib
import hashlib
import logging
import os
import pickle
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from feederplan.execution.settings import home, positive_integer

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = 32
_USUAL_LIMIT_MB = 5000
_ABANDONED_AFTER_S = 3600


@dataclass(frozen=True)
class Usage:
    entries: int
    bytes: int


def cache_folder() -> Path:
    return home() / "steps"


def size_limit_bytes() -> int:
    return (positive_integer("FEEDERPLAN_CACHE_MB") or _USUAL_LIMIT_MB) * 10**6


@dataclass(frozen=True)
class Cache:
    folder: Path

    @classmethod
    def open(cls, folder: Path) -> Self | None:
        """None where there can be no cache. Entries are pickles, so no one else may write here."""
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.stat()
        except OSError as error:
            log.warning("running without a cache: %s", error)
            return None
        if status.st_uid != os.getuid() or status.st_mode & 0o022:
            log.warning("running without a cache: other users can write to %s", folder)
            return None
        return cls(folder)

    @property
    def records(self) -> Path:
        """Where Prefect keeps its record of each entry, under the entry's name."""
        return self.folder / "records"

    def path(self, key: str) -> Path:
        return self.folder / f"{key}.step"

    def holds(self, key: str) -> bool:
        """Whether there is an undamaged entry."""
        return self._content(key) is not None

    def __getitem__(self, key: str) -> Any:
        """Raises KeyError for an entry that is absent or damaged."""
        if (content := self._content(key)) is None:
            raise KeyError(key)
        return pickle.loads(content)

    def __setitem__(self, key: str, value: Any) -> None:
        draft = None
        try:
            entry = packed(value)
            descriptor, draft = tempfile.mkstemp(".draft", dir=self.folder)
            with os.fdopen(descriptor, "wb") as file:
                file.write(entry)
            Path(draft).replace(self.path(key))
        except Exception as error:
            log.warning("a step's result could not be cached: %s", error)
            if draft:
                _remove(Path(draft))

    def _content(self, key: str) -> memoryview | None:
        try:
            content = checked(self.path(key).read_bytes())
        except OSError:
            return None
        except ValueError:
            log.warning("a cache entry is damaged and is computed again")
            return None
        with contextlib.suppress(OSError):
            self.path(key).touch()  # pruning goes by last use
        return content

    def usage(self) -> Usage:
        entries = self._files("*.step")
        return Usage(len(entries), sum(status.st_size for _, status in entries))

    def prune(self, keep_bytes: int, keep_s: float = float("inf")) -> Usage:
        """Remove what was used longest ago, and say how much that was."""
        now = time.time()
        for path, status in self._files("*"):  # drafts, and the errors that Prefect stores
            if path.suffix != ".step" and now - status.st_mtime > _ABANDONED_AFTER_S:
                _remove(path)
        total, removed = 0, []
        for path, status in self._files("*.step"):
            total += status.st_size
            if total > keep_bytes or now - status.st_mtime > keep_s:
                _remove(path)
                _remove(self.records / path.name)
                removed.append(status.st_size)
        return Usage(len(removed), sum(removed))

    def _files(self, pattern: str) -> list[tuple[Path, os.stat_result]]:
        """The latest used first. Another run may be removing them meanwhile."""
        found = []
        for path in self.folder.glob(pattern):
            with contextlib.suppress(OSError):
                found.append((path, path.stat()))
        return sorted(found, key=lambda entry: -entry[1].st_mtime)


def packed(value: Any) -> bytes:
    """An entry: a checksum, and the pickled value."""
    content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return hashlib.sha256(content).digest() + content


def checked(entry: bytes) -> memoryview:
    """The pickled value of an entry."""
    content = memoryview(entry)[_CHECKSUM_BYTES:]
    if hashlib.sha256(content).digest() != entry[:_CHECKSUM_BYTES]:
        raise ValueError("the cache entry is damaged")
    return content


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
