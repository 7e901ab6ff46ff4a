"""Prefect's cache, keyed by content. Its results are the entries that `--direct` uses too."""

import contextlib
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from prefect.cache_policies import NO_CACHE, CachePolicy
from prefect.context import TaskRunContext
from prefect.results import ResultRecordMetadata
from prefect.serializers import Serializer

from feederplan.execution.cache import Cache, checked, packed
from feederplan.execution.prefect.calls import call_of


class Checksummed(Serializer):
    """Prefect writes a result in place, so a kill may leave half of one."""

    type: Literal["feederplan"] = "feederplan"

    def dumps(self, obj: Any) -> bytes:
        return packed(obj)

    def loads(self, blob: bytes) -> Any:
        return pickle.loads(checked(blob))


@dataclass
class ByContent(CachePolicy):
    """Prefect's own policies hash pickles, which differ between equal networks."""

    folder: Path = Path()

    def compute_key(
        self,
        task_ctx: TaskRunContext,
        inputs: dict[str, Any],
        flow_parameters: dict[str, Any],
        **kwargs: Any,
    ) -> str | None:
        cache = Cache.open(self.folder)
        key = cache and call_of(task_ctx.task.fn, inputs).key
        if not (cache and key):
            return None
        with contextlib.suppress(OSError):
            _align_record(cache, key)
        return cache.path(key).name


def _align_record(cache: Cache, key: str) -> None:
    """Prefect goes by its record alone, but an entry may be damaged or written without Prefect."""
    entry = cache.path(key)
    record = cache.records / entry.name
    record.unlink(missing_ok=True)
    if cache.holds(key):
        cache.records.mkdir(exist_ok=True)
        about = ResultRecordMetadata(storage_key=str(entry.resolve()), serializer=Checksummed())
        record.write_bytes(about.dump_bytes())


def cache_options(folder: Path | None) -> dict[str, Any]:
    """The options of a task that is cached in this folder, or not at all."""
    if folder is None:
        return {"cache_policy": NO_CACHE, "persist_result": False}
    return {
        "cache_policy": ByContent(key_storage=Cache(folder).records, folder=folder),
        "persist_result": True,
        "result_storage": folder,
        "result_serializer": Checksummed(),
    }
