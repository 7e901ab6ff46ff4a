"""The cache and the retries, as a step meets them."""

import errno
import logging
import os
import time

import pytest

from feederplan.errors import InputError, input_error
from feederplan.execution import faults as retries
from feederplan.execution import steps
from feederplan.execution.cache import Cache, Usage
from feederplan.execution.executor import Executor
from feederplan.execution.faults import GaveUp
from feederplan.execution.settings import Execution

calls = []
faults = []


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    calls.clear()
    faults.clear()
    monkeypatch.setattr(retries, "PAUSES_S", (0, 0))


@pytest.fixture
def cache(tmp_path):
    return Cache.open(tmp_path / "steps")


def double(number):
    calls.append(number)
    if faults and (fault := faults.pop(0)):
        raise fault
    return 2 * number


@steps.step("rounds", stage="plan")
def rounds(count, runner):
    return sum(runner.step(f"round {number}", double, number) for number in range(count))


def test_a_step_is_computed_once_for_each_content(cache):
    assert [Executor(cache).step("plan", double, n) for n in (1, 2, 1)] == [2, 4, 2]
    assert calls == [1, 2]


def test_other_code_is_no_hit(cache, monkeypatch):
    Executor(cache).step("plan", double, 1)
    monkeypatch.setattr(steps, "code_version", lambda: "newer")
    Executor(cache).step("plan", double, 1)
    assert calls == [1, 1]


def test_an_interrupted_step_goes_on_from_its_last_round(cache):
    faults.extend([None, None, KeyboardInterrupt()])
    first, second = Executor(cache), Executor(cache)
    with pytest.raises(KeyboardInterrupt):
        first.step("plan", rounds, 4, first)
    assert second.step("another attempt", rounds, 4, second) == 12
    assert calls == [0, 1, 2, 2, 3]
    assert [(timing.stage, timing.cached) for timing in second.timings] == [("plan", True)]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-2] + b"\x07."]
)
def test_a_damaged_entry_is_computed_again_and_replaced(cache, damage):
    Executor(cache).step("plan", double, 1)
    (entry,) = cache.folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [Executor(cache).step("plan", double, 1) for _ in range(2)] == [2, 2]
    assert calls == [1, 1]


def test_what_a_job_logs_has_the_jobs_name(caplog):
    log = logging.getLogger("feederplan.some.module")
    Executor(None).fan_out(log.warning, {"baseline of 5%": "No plan found"})
    log.warning("No plan found")
    assert caplog.messages == ["baseline of 5%: No plan found", "No plan found"]


def test_a_full_disk_fails_no_step_and_leaves_nothing(cache, monkeypatch, caplog):
    def full(descriptor, mode):
        os.close(descriptor)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fdopen", full)
    assert Executor(cache).step("plan", double, 1) == 2
    assert list(cache.folder.iterdir()) == []
    assert "could not be cached" in caplog.text


def test_the_cache_is_private_or_unused(cache):
    cache["key"] = 1
    assert all(path.stat().st_mode & 0o077 == 0 for path in (cache.folder, *cache.folder.iterdir()))
    cache.folder.chmod(0o777)
    assert Cache.open(cache.folder) is None


def test_it_is_turned_off_by_flag_or_environment(monkeypatch):
    assert Execution().caches
    assert not Execution(cache=False).caches
    monkeypatch.setenv("FEEDERPLAN_CACHE", "off")
    assert not Execution().caches


def test_pruning_keeps_what_was_used_last(cache):
    for age_days, key in enumerate("abc", start=1):
        cache[key] = bytes(1000)
        os.utime(cache.folder / f"{key}.step", (time.time() - age_days * 86400,) * 2)
    assert cache["c"] == bytes(1000)
    assert cache.prune(keep_bytes=2500).entries == 1
    assert sorted(path.stem for path in cache.folder.iterdir()) == ["a", "c"]
    cache.prune(keep_bytes=10**6, keep_s=3600)
    assert [path.stem for path in cache.folder.iterdir()] == ["c"]
    cache.prune(keep_bytes=0)
    assert cache.usage() == Usage(0, 0)


def test_a_passing_fault_is_tried_again():
    faults.extend([ConnectionResetError(), OSError(errno.ESTALE, "stale")])
    assert Executor(None).step("ingest", double, 1) == 2


@pytest.mark.parametrize("fault", [input_error("bad"), OSError(errno.ENOSPC, "full"), KeyError()])
def test_other_faults_are_not(fault):
    faults.append(fault)
    with pytest.raises((InputError, OSError, KeyError)):
        Executor(None).step("ingest", double, 1)
    assert calls == [1]


def test_nested_steps_do_not_multiply_the_tries():
    faults.extend([TimeoutError()] * 9)
    runner = Executor(None)
    with pytest.raises(GaveUp, match="round 0 failed 3 times"):
        runner.step("plan", rounds, 1, runner)
    assert calls == [0, 0, 0]
