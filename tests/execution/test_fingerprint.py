import copy
import pickle
import subprocess
import sys
import threading
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from feederplan.execution.executor import Executor
from feederplan.execution.fingerprint import NoFingerprint, fingerprint
from feederplan.plan import Round
from feederplan.runner import CLOCK_TIME, Inline
from feederplan.study.loading import parse_study
from feederplan.study.measure_tables import Storage
from tests.feeders import chain_feeder, make_case


@pytest.fixture(scope="module")
def case():
    return make_case(chain_feeder(4), {"load": [0.5, 1.0], "pv": [0.0, 1.0]}, storage={})


@dataclass(frozen=True)
class Square:
    side: float

    @cached_property
    def area(self):
        return self.side**2


@dataclass(frozen=True)
class Limit:
    seconds: float
    spent: float = field(metadata=CLOCK_TIME)


class Circle:
    def __init__(self, radius):
        self.radius = radius

    @cached_property
    def diameter(self):
        return 2 * self.radius


def test_a_case_keeps_its_fingerprint_when_pickled_or_copied(case):
    assert fingerprint(pickle.loads(pickle.dumps(case))) == fingerprint(case)
    assert fingerprint(copy.deepcopy(case)) == fingerprint(case)


def test_it_is_the_same_in_a_process_with_another_hash_seed():
    value = "{'a', 'b', 'c', 'd'}, {'x': 1.5}"
    code = f"from feederplan.execution.fingerprint import fingerprint; print(fingerprint({value}))"
    printed = subprocess.check_output([sys.executable, "-c", code], env={"PYTHONHASHSEED": "7"})
    assert printed.decode().strip() == fingerprint({"a", "b", "c", "d"}, {"x": 1.5})


def test_every_edit_of_a_case_changes_it(case):
    def edited(edit):
        net = copy.deepcopy(case.net)
        edit(net)
        return replace(case, net=net)

    limits = case.study.limits.model_copy(update={"vm_min_pu": 0.91})
    variants = [
        case,
        edited(lambda net: net.load.__setitem__("p_mw", np.nextafter(0.5, 1))),
        edited(lambda net: net.bus.__setitem__("name", "x")),
        edited(lambda net: net.line.rename(index={2: 7}, inplace=True)),
        edited(lambda net: net.__setitem__("f_hz", 60.0)),
        edited(lambda net: pp.create_sgen(net, 1, 0.0)),
        replace(case, study=case.study.model_copy(update={"limits": limits})),
        replace(case, profiles=replace(case.profiles, shapes=case.profiles.shapes[::-1])),
        replace(case, profiles=replace(case.profiles, time=case.profiles.time.tz_localize("UTC"))),
    ]
    assert len({fingerprint(variant) for variant in variants}) == len(variants)


def test_values_that_look_alike_are_told_apart():
    values = [1, 1.0, True, "1", b"1", [1], (1,), {1}, None, "None", ("a", "b"), ("a,b",)]
    values += [np.zeros((2, 3)), np.zeros((3, 2)), np.zeros((2, 3), int), np.float64(1)]
    values += [pd.Series([1], [0]), pd.Series([1], [1]), pd.DataFrame({"a": [1]})]
    values += [sparse.eye_array(2).tocsr(), 2 * sparse.eye_array(2).tocsr()]
    values += [min, max, partial(max, 1), partial(max, 2), "a".upper, "b".upper]
    assert len({fingerprint(value) for value in values}) == len(values)


def test_memory_layout_is_no_part_of_it():
    array = np.arange(6.0).reshape(2, 3)
    assert fingerprint(np.asfortranarray(array)) == fingerprint(array)


def test_elapsed_time_runners_and_cached_properties_are_no_part_of_it():
    assert fingerprint(Round("a", 1, 2, seconds=0.1)) == fingerprint(Round("a", 1, 2, seconds=9))
    assert fingerprint(Inline()) == fingerprint(Executor(None))
    square, circle = Square(2), Circle(2)
    assert (square.area, circle.diameter) == (4, 4)
    assert fingerprint(square, circle) == fingerprint(Square(2), Circle(2))
    assert fingerprint(circle) != fingerprint(Circle(3))


def test_a_field_is_left_out_by_its_mark_and_not_by_its_name():
    assert fingerprint(Limit(seconds=1, spent=1)) == fingerprint(Limit(seconds=1, spent=2))
    assert fingerprint(Limit(seconds=1, spent=1)) != fingerprint(Limit(seconds=2, spent=1))


def test_a_studys_folder_is_no_part_of_it_but_its_files_names_and_given_keys_are():
    def study(folder, network="net.json", **tables):
        more = {"growth": {"connections": ["a.csv", "b.csv"]}, "storage": {}} | tables
        return fingerprint(parse_study({"network": {"source": network}} | more, folder))

    assert study("/here") == study("/there") == study("s3://bucket/there")
    assert study("/here") != study("/here", "net.xlsx")
    assert study("/here") != study("/here", storage={"efficiency": Storage().efficiency})


def test_what_cannot_be_seen_into_has_none():
    loop = []
    loop.append(loop)
    for value in (lambda: 1, threading.Lock(), loop, (n for n in range(2))):
        with pytest.raises(NoFingerprint):
            fingerprint(value)


nested = st.recursive(
    st.none() | st.integers(0, 2) | st.text("a,'()", max_size=2),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(nested, nested)
def test_equal_exactly_when_the_values_are(one, other):
    assert (fingerprint(one) == fingerprint(other)) == (one == other)
