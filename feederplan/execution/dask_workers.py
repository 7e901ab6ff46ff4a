"""Workers on a Dask cluster. All that a job needs travels with it, so they need no shared disk."""

import logging
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from feederplan.errors import input_error
from feederplan.execution import jobs
from feederplan.execution.faults import ClusterUnfit, Stopped, WorkerDied
from feederplan.execution.fingerprint import code_version
from feederplan.execution.foreign import in_foreign_worker

try:
    import distributed
except ImportError:
    raise input_error("a Dask cluster needs the `dask` extra of feederplan") from None

log = logging.getLogger(__name__)
# A job's data is used once, so nothing is gained by putting it on the cluster ahead.
warnings.filterwarnings("ignore", "Sending large graph", UserWarning)


def _answer(version: str, asked: jobs.Parcel) -> jobs.Parcel:
    with in_foreign_worker(version):
        return jobs.answer(asked)


class DaskWorkers:
    """`Workers` behind a scheduler, which itself hands a dead worker's job to another."""

    local = False

    def __init__(self, address: str, limit: int | None) -> None:
        self.address = address
        self.limit = limit
        self._closed = False
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except OSError as error:
            raise ClusterUnfit(f"no Dask scheduler answers at {address}") from error
        if lacking := self._without_feederplan():
            self.close()
            raise ClusterUnfit(
                f"feederplan is not installed on {lacking}. The scheduler needs it as well as the"
                " workers, since it unpacks each job"
            )
        if not self._client.nthreads():
            log.warning("the Dask cluster has no workers yet; jobs will wait for one")

    @property
    def size(self) -> int:
        return self.limit or max(len(self._client.nthreads()), 2)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        asked = jobs.request(function, *arguments)
        try:
            future = self._client.submit(_answer, code_version(), asked, pure=False)
            answered = future.result()
        except (Exception, CancelledError) as error:
            if self._closed:
                raise Stopped("the run was stopped") from None
            if isinstance(error, distributed.KilledWorker | CancelledError):
                raise WorkerDied("the Dask cluster lost a job with its workers") from error
            raise
        return jobs.result_of(answered)

    def all_say_yes(self, question: Callable[..., bool], *arguments: Any) -> bool:
        """Ask each worker that is there now. With none, the answer is no."""
        answers = self._client.run(question, *arguments, on_error="return")
        return bool(answers) and all(answer is True for answer in answers.values())

    def close(self) -> None:
        self._closed = True
        self._client.close()

    def _without_feederplan(self) -> str | None:
        def is_missing() -> bool:  # a nested function is sent whole, and needs no import of ours
            from importlib.util import find_spec

            return find_spec("feederplan") is None

        if self._client.run_on_scheduler(is_missing):
            return "the Dask scheduler"
        answers = self._client.run(is_missing, on_error="ignore")
        return next((f"the Dask worker {name}" for name in answers if answers[name]), None)
