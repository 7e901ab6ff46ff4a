import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from feederplan.errors import InputError
from feederplan.execution import faults
from feederplan.execution.executor import Executor
from feederplan.execution.faults import Stopped
from feederplan.execution.jobs import Parcel, request
from feederplan.execution.processes import Processes
from tests.execution import jobs
from tests.execution.processes import Command, wait_for

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def runner():
    workers = Processes(2)
    yield Executor(None, workers)
    workers.close()


def test_jobs_keep_their_order_in_warm_workers_with_one_thread(runner, caplog):
    results = runner.fan_out(jobs.who, {f"job {number}": number for number in range(20)})
    numbers, pids, threads = zip(*results, strict=True)
    assert numbers == tuple(range(20))
    assert len(set(pids)) <= 2
    assert os.getpid() not in pids
    assert set(threads) == {"1"}
    assert "job 19: job 19 of 100%" in caplog.text


def test_a_single_job_runs_in_place(runner):
    assert runner.fan_out(jobs.who, {"only": 0})[0][1] == os.getpid()
    assert runner.fan_out(jobs.who, {}) == []


def test_a_dead_worker_costs_a_retry(runner, tmp_path, caplog):
    markers = {"dies": tmp_path / "marker", "lives": tmp_path}
    assert runner.fan_out(jobs.die_once, markers) == ["survived", "survived"]
    assert caplog.text.count("a worker process died") == 1


def test_a_job_that_always_kills_its_worker_harms_no_other(runner, tmp_path, monkeypatch):
    monkeypatch.setattr(faults, "PAUSES_S", (0,))
    with ThreadPoolExecutor(1) as thread:
        other = thread.submit(runner.workers.call, jobs.wait_for_file, tmp_path / "go")
        with pytest.raises(faults.GaveUp, match="a worker process died"):
            faults.with_retries("job", lambda: runner.workers.call(os._exit, 1))
        (tmp_path / "go").touch()
        assert other.result() == "survived"


def test_bad_input_comes_back_with_its_findings(runner):
    with pytest.raises(InputError) as refusal:
        runner.fan_out(jobs.refuse, {"a": 7, "b": 8})
    assert str(refusal.value) == "load, row 7: is no number"


def test_closed_workers_take_no_work():
    workers = Processes(1)
    workers.close()
    with pytest.raises(Stopped):
        workers.call(jobs.who, 1)


SCRIPT = """
import signal
import sys
from feederplan.execution.executor import Executor
from feederplan.execution.processes import Processes
from tests.execution.jobs import linger

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
print("the script ran", flush=True)
workers = Processes(2)
workers.warm_up(fork={fork})
Executor(None, workers).fan_out(linger, {{name: name for name in sys.argv[1:]}})
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fork", "ending"), [(False, signal.SIGKILL), (True, signal.SIGKILL), (True, signal.SIGINT)]
)
def test_busy_workers_end_with_a_script_that_has_no_main_guard(tmp_path, fork, ending):
    script, markers = tmp_path / "script.py", [tmp_path / "a", tmp_path / "b"]
    script.write_text(SCRIPT.format(fork=fork))
    with Command([sys.executable, script, *markers], PYTHONPATH=ROOT) as command:
        wait_for(lambda: all(marker.exists() for marker in markers), "both jobs to start")
        assert {int(marker.read_text()) for marker in markers} < {p.pid for p in command.family()}
        command.send_signal(ending)
        command.finish()
        wait_for(lambda: not command.family(), "the workers to end", 30)
    assert command.out.count("the script ran") == 1


LEADER = """
import subprocess, sys
from feederplan.execution.children import lead_descendants

lead_descendants()
run = "from feederplan.execution.children import *; end_with_leader(); "
run += "print(flush=True); time.sleep(600)"
subprocess.run([sys.executable, "-c", run], start_new_session=True)
"""


def test_a_run_in_a_session_of_its_own_ends_with_the_worker_that_started_it():
    with Command([sys.executable, "-c", LEADER]) as leader:
        leader.stdout.readline()
        assert len(leader.family()) == 2
        leader.kill()
        wait_for(lambda: not leader.family(), "the run to end", 30)


@pytest.mark.parametrize("value", [0.0, 1j, np.nan])
def test_arrays_reach_a_worker_as_they_are_and_zeros_take_no_room(runner, value):
    array = np.zeros((200, 100), type(value))
    array[7, 3] = value
    assert (len(pickle.dumps(request(np.copy, array), 5)) < 1000) == (value == 0)
    for copy in runner.fan_out(np.copy, {"one": array, "other": array}):
        np.testing.assert_array_equal(copy, array, strict=True)
        assert copy.flags.writeable


@pytest.mark.parametrize("protocol", [4, 5])
@pytest.mark.parametrize("order", "CF")
def test_a_parcel_can_be_sent_on_by_either_protocol_of_dask(protocol, order):
    array = np.arange(12.0).reshape(3, 4).copy(order) * 1j
    parcel = Parcel.of(array)
    for _ in range(2):
        parcel = pickle.loads(pickle.dumps(parcel, protocol))
    np.testing.assert_array_equal(parcel.opened(), array, strict=True)
    assert parcel.opened().flags.writeable


def test_works_in_turns_wait_for_their_jobs_together_and_are_busy_one_at_a_time(runner):
    both_wait, busy, most_busy = threading.Barrier(2, timeout=60), [], []

    class Meeting(Executor):
        def fan_out(self, function, named):
            both_wait.wait()
            return super().fan_out(function, named)

    def work(number, own):
        for _ in range(3):
            busy.append(number)
            time.sleep(0.01)
            most_busy.append(len(busy))
            busy.remove(number)
            found = own.fan_out(abs, {"one": -number, "other": number})
        return found

    works = [partial(work, number) for number in (1, 2)]
    assert Meeting(None, runner.workers).in_turns(works) == [[1, 1], [2, 2]]
    assert set(most_busy) == {1}


def test_a_work_that_fails_in_its_turn_stops_no_other_for_ever(runner):
    def work(text, own):
        return own.fan_out(int, {"one": "1", "other": text})

    with pytest.raises(ValueError, match="invalid literal"):
        runner.in_turns([partial(work, text) for text in "2x"])
    assert runner.in_turns([partial(work, text) for text in "23"]) == [[1, 2], [1, 3]]
