"""Files that are too large are refused before they cost the time or the memory."""

import gzip
import tracemalloc

import pandas as pd
import pytest

from feederplan.errors import InputError
from feederplan.files import size_limits
from feederplan.reading.profiles import series_files
from feederplan.reading.tables import table_files
from feederplan.study.profile_tables import SeriesFormat

TIMES = pd.date_range("2025-01-01", periods=9000, freq="h")


def read(file, **settings):
    return series_files.read_blocks(str(file), SeriesFormat(**settings), "profiles", None)


@pytest.mark.parametrize("end", [b"\n", b"\r"])
def test_a_gzip_of_too_many_rows_is_not_unpacked(tmp_path, end):
    (tmp_path / "many.gz").write_bytes(gzip.compress((b"1,0.5" + end) * 10**6) * 178)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"many.gz: too large: .* rows or more"):
            read(tmp_path / "many.gz")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_lack_of_memory_names_the_file(tmp_path, monkeypatch):
    (tmp_path / "day.csv").write_text("load\n1\n")
    monkeypatch.setattr(table_files, "decode", lambda *_: bytearray(2**60))
    with pytest.raises(InputError, match=r"day\.csv: too large for the memory"):
        read(tmp_path / "day.csv")


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("wide.csv", {"time": TIMES, "load": 0.5}),
        ("apart.csv", {"date": TIMES.date, "time": TIMES.time, "load": 0.5}),
        ("long.csv", {"meter": "a", "time": TIMES, "value": 0.5}),
        ("untimed.csv", {"load": [0.5] * len(TIMES), "pv": 0.1}),
        ("wide.parquet", {"time": TIMES, "load": 0.5}),
    ],
)
def test_too_many_steps_are_refused_before_they_are_read(tmp_path, monkeypatch, name, columns):
    frame = pd.DataFrame(columns)
    (frame.to_csv if name.endswith("csv") else frame.to_parquet)(tmp_path / name, index=False)
    monkeypatch.setattr(size_limits, "MAX_STEPS", 8000)
    monkeypatch.setattr(series_files, "_table_blocks", None)
    with pytest.raises(InputError, match="9,000 steps, and the limit is 8,000"):
        read(tmp_path / name)


def test_a_long_table_may_have_more_rows_than_there_may_be_steps(tmp_path, monkeypatch):
    frames = [pd.DataFrame({"meter": name, "time": TIMES[:4500], "value": 0.5}) for name in "ab"]
    pd.concat(frames).to_csv(tmp_path / "long.csv", index=False)
    monkeypatch.setattr(size_limits, "MAX_STEPS", 8000)
    (block,), _ = read(tmp_path / "long.csv")
    assert block.values.shape == (4500, 2)
