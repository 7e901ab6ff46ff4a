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

from feederplan.execution.settings import home, whole_number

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
    return (whole_number("FEEDERPLAN_CACHE_MB") or _USUAL_LIMIT_MB) * 10**6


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

    def __getitem__(self, key: str) -> Any:
        """Raises KeyError for an entry that is absent or damaged."""
        path = self.folder / f"{key}.step"
        try:
            content = memoryview(path.read_bytes())
        except OSError:
            raise KeyError(key) from None
        try:
            if content[:_CHECKSUM_BYTES] != _checksum(key, content[_CHECKSUM_BYTES:]):
                raise ValueError("wrong checksum")
            value = pickle.loads(content[_CHECKSUM_BYTES:])
        except Exception as error:
            log.warning("a cache entry is damaged (%s) and is computed again", error)
            raise KeyError(key) from None
        with contextlib.suppress(OSError):
            path.touch()  # pruning goes by last use
        return value

    def __setitem__(self, key: str, value: Any) -> None:
        draft = None
        try:
            content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
            descriptor, draft = tempfile.mkstemp(".draft", dir=self.folder)
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(key, content))
                file.write(content)
            Path(draft).replace(self.folder / f"{key}.step")
        except Exception as error:
            log.warning("a step's result could not be cached: %s", error)
            if draft:
                _remove(Path(draft))

    def usage(self) -> Usage:
        entries = self._files("*.step")
        return Usage(len(entries), sum(status.st_size for _, status in entries))

    def prune(self, keep_bytes: int, keep_s: float = float("inf")) -> Usage:
        """Remove what was used longest ago, and say how much that was."""
        now = time.time()
        for path, status in self._files("*.draft"):
            if now - status.st_mtime > _ABANDONED_AFTER_S:
                _remove(path)
        total, removed = 0, []
        for path, status in self._files("*.step"):
            total += status.st_size
            if total > keep_bytes or now - status.st_mtime > keep_s:
                _remove(path)
                removed.append(status.st_size)
        return Usage(len(removed), sum(removed))

    def _files(self, pattern: str) -> list[tuple[Path, os.stat_result]]:
        """The latest used first. Another run may be removing them meanwhile."""
        found = []
        for path in self.folder.glob(pattern):
            with contextlib.suppress(OSError):
                found.append((path, path.stat()))
        return sorted(found, key=lambda entry: -entry[1].st_mtime)


def _checksum(key: str, content: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
