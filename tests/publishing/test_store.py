import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import fsspec
import pandas as pd
import pytest
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem
from hypothesis import given, settings
from hypothesis import strategies as st

from feederplan.errors import InputError
from feederplan.publishing import store
from feederplan.publishing.drift import cost_drift, investment_drift
from feederplan.publishing.run import open_run
from tests.execution.studies import runs_in


def pointer(out):
    return json.loads((out / "study=sunny" / store.LATEST_FILE).read_text())["run"]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_pointer_moves_only_on_success(reference, tmp_path):
    first = store.publish(reference, "page", str(tmp_path))
    failed = replace(reference, manifest=reference.manifest | {"status": "failed"})
    store.publish(failed, "page", str(tmp_path))
    assert pointer(tmp_path) == first.manifest["run"]
    third = store.publish(reference, "page", str(tmp_path))
    assert pointer(tmp_path) == third.manifest["run"]
    assert len(runs_in(tmp_path)) == 3


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_nothing_and_harms_nothing(reference, tmp_path, monkeypatch, fault):
    store.publish(reference, "page", str(tmp_path))
    before, write = files_in(tmp_path), LocalFileSystem.pipe_file

    def fail_late(self, path, content):
        assert len(runs_in(tmp_path)) == 1
        if path.endswith("study.json"):
            raise fault
        write(self, path, content)

    monkeypatch.setattr(LocalFileSystem, "pipe_file", fail_late)
    with pytest.raises(type(fault)):
        store.publish(reference, "page", str(tmp_path))
    assert files_in(tmp_path) == before


def test_runs_at_once_are_all_whole_and_the_newest_is_pointed_to(reference, tmp_path):
    with ThreadPoolExecutor(3) as threads:
        runs = list(threads.map(lambda _: store.publish(reference, "", str(tmp_path)), range(3)))
    assert [str(run) for run in runs_in(tmp_path)] == sorted(run.path for run in runs)
    assert len({tuple(sorted(os.listdir(run.path))) for run in runs}) == 1  # noqa: PTH208
    assert pointer(tmp_path) == max(run.manifest["run"] for run in runs)


def test_a_killed_runs_draft_is_removed_once_it_is_old(reference, tmp_path):
    old, new = tmp_path / "study=sunny/.draft-old", tmp_path / "study=sunny/.draft-new"
    old.mkdir(parents=True)
    new.mkdir()
    os.utime(old, (0, 0))
    store.publish(reference, "", str(tmp_path))
    assert (old.exists(), new.exists()) == (False, True)


def test_at_a_url_the_manifest_comes_last_and_marks_a_run(reference, tmp_path, monkeypatch):
    out, opened, open_file = f"memory://{tmp_path.name}", [], MemoryFileSystem._open

    def noting(self, path, mode="rb", **options):
        if "w" in mode and "/run=" in path:
            opened.append(Path(path).name)
        return open_file(self, path, mode, **options)

    monkeypatch.setattr(MemoryFileSystem, "_open", noting)
    run = store.publish(reference, "page", out)
    assert (opened[0], opened[-1]) == ("report.html", "manifest.json")
    fsspec.filesystem("memory").pipe_file(f"{out}/study=sunny/run=9999/costs.parquet", b"")
    assert list(store.run_folders(out, "sunny")) == [run.path]
    assert open_run(run.path).tables["costs"].equals(reference.tables["costs"])


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.text("./\\*%2F =ä\n", min_size=1, max_size=8))
def test_any_name_is_one_folder_inside_the_output(name):
    folder = Path(store.study_folder("/out", name))
    assert folder.parent == Path("/out")
    assert unquote(folder.name) == f"study={name}"
    assert not set(folder.name.removeprefix("study=")) & set("\\*=\n")


def test_an_output_that_is_a_file_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="folder that can be written"):
        store.check_writable(str(tmp_path / "file" / "runs"), "sunny")


def test_drift_by_hand():
    def plan(*rows):
        table = pd.DataFrame(rows, columns=["kind", "element_index", "bus", "capex"])
        return table.assign(element=table.kind)

    old = plan(("storage", 0, 5, 60.0), ("line", 9, 2, 40.0))
    renumbered = plan(("storage", 3, 5, 60.0), ("line", 9, 2, 40.0))
    moved = plan(("storage", 0, 6, 60.0), ("line", 9, 2, 40.0))
    grown = plan(("storage", 0, 5, 85.0), ("line", 9, 2, 40.0))
    drifts = [investment_drift(old, new) for new in (renumbered, moved, grown, plan())]
    assert drifts == pytest.approx([0, 0.6, 0.2, 1])
    assert investment_drift(plan(), plan()) == 0
    assert [cost_drift(*pair) for pair in [(100, 125), (-100, -75), (0, 5), (0, 0)]] == [
        0.25,
        0.25,
        1,
        0,
    ]
