"""Whatever is done to a file, reading it ends in a result or in an `InputError`."""

import contextlib
import json
import os
import re

import pandapower as pp
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feederplan.errors import InputError
from feederplan.reading.inspection import inspect_source
from feederplan.reading.networks.matlab import parse_case
from tests.feeders import chain_feeder
from tests.reading.networks.samples import (
    BUSES,
    CASE,
    LINES,
    LOADS,
    LOSS_KW,
    loss_kw,
    read,
    tables,
    write,
)
from tests.reading.networks.test_folders import PYPSA

ODD = [
    "",
    "0",
    "-1",
    "2",
    "1e400",
    "1e-300",
    "nan",
    "x",
    "1,5",
    "[",
    "]",
    ";",
    "\n",
    "'",
    '"',
    "%",
    "null",
    "true",
    "{}",
    "99999999999",
]


def seeded(examples):
    examples *= int(os.environ.get("EXAMPLES_TIMES", "1"))
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def damaged(draw, text):
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL)
    places = [at for at, token in enumerate(tokens) if token not in (" ", ",", '"', "\\", ":")]
    for _ in range(draw(st.integers(1, 2))):
        tokens[draw(st.sampled_from(places))] = draw(st.sampled_from(ODD))
    return "".join(tokens)


def small_json():
    saved = json.loads(pp.to_json(chain_feeder()))
    keep = {name: saved["_object"][name] for name in ("bus", "line", "load", "ext_grid")}
    for table in keep.values():
        del table["dtype"]
    return json.dumps(keep | {"version": pp.__version__, "sn_mva": 1})


@seeded(150)
@given(st.data())
def test_damaged_case_files(data):
    with contextlib.suppress(InputError):
        case = parse_case(damaged(data.draw, CASE), "three.m")
        assert all(matrix.to_numpy().dtype == float for matrix in case.matrices.values())


@pytest.mark.parametrize(
    "files",
    [
        {"buses.csv": BUSES, "lines.csv": LINES, "loads.csv": LOADS},
        PYPSA,
        {"three.m": CASE},
        {"net.json": small_json()},
    ],
    ids=["tables", "pypsa", "matpower", "json"],
)
@seeded(4)
@given(data=st.data())
def test_damaged_networks(tmp_path, files, data):
    name = data.draw(st.sampled_from(sorted(files)))
    report = inspect_source(str(write(tmp_path, files | {name: damaged(data.draw, files[name])})))
    json.dumps(report.as_json(), allow_nan=False)
    assert not report.is_valid or report.figures["buses"] > 0


@seeded(4)
@given(
    st.lists(
        st.integers(0, 10**12) | st.from_regex("[A-Z]{2}[0-9]", fullmatch=True),
        min_size=3,
        max_size=3,
        unique=True,
    ),
    st.randoms(use_true_random=False),
)
def test_ids_order_and_direction_do_not_matter(tmp_path, ids, random):
    def renamed(text, ends):
        header, *rows = (row.split(",") for row in text.splitlines())
        rows = [
            [*random.sample([str(ids[int(i) - 1]) for i in row[:ends]], ends), *row[ends:]]
            for row in rows
        ]
        return "\n".join(",".join(row) for row in (header, *random.sample(rows, len(rows))))

    net, _ = read(
        tables(tmp_path, buses=renamed(BUSES, 1), lines=renamed(LINES, 2), loads=renamed(LOADS, 1))
    )
    assert loss_kw(net) == LOSS_KW
    assert set(map(str, net.bus.get("label", net.bus.index))) == set(map(str, ids))
