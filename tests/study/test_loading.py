import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederplan.errors import InputError
from feederplan.study.keys import known_keys
from feederplan.study.loading import input_files, load_study, parse_study
from tests.reading.samples import seeded

STUDY = '# Süd\n[network]\nsource = "grid/net.json"\n[profiles]\nsource = "p.csv"\ndays = "all"\n'


def load(folder, content=STUDY, *overrides):
    path = folder / "north.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_study(path, overrides)


def test_paths_are_relative_to_the_study_and_its_file_names_it(tmp_path):
    study = load(tmp_path, STUDY, "profiles.pv=memory://sun.csv")
    assert study.name == "north"
    assert input_files(study) == {
        "network.source": str(tmp_path / "grid" / "net.json"),
        "profiles.source": str(tmp_path / "p.csv"),
        "profiles.pv.source": "memory://sun.csv",
    }
    assert parse_study(study.model_dump(mode="json"), "elsewhere") == study


@pytest.mark.parametrize(
    "content",
    [
        *(STUDY.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        STUDY.replace("\n", "\r"),
        STUDY.replace("days =", "Days\u00a0=").replace('"all"', '"All "'),
        STUDY.replace('"grid/net.json"', r"'grid\net.json'"),
    ],
    ids=range(6),
)
def test_a_study_saved_otherwise_is_the_same_study(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path)


def test_overrides_are_toml_or_bare_words(tmp_path):
    overrides = ("storage.efficiency=0.9", "Solve.Method=centralized", "pv.buses=[1, 'a']")
    study = load(tmp_path, STUDY, *overrides, "name=2030")
    assert (study.storage.efficiency, study.solve.method) == (0.9, "centralized")
    assert (study.pv.buses, study.name, study.profiles.days) == ((1, "a"), "2030", "all")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (
            "storage.eficiency=1",
            "unknown key 'storage.eficiency'; did you mean 'storage.efficiency'",
        ),
        ("limits.gap=0.1", "did you mean 'solve.gap'"),
        ("limts.vm_min_pu=1", "did you mean 'limits'"),
        ("profiles.pv.sorce=x", "did you mean 'profiles.pv.source'"),
        ("profiles.days=0", "profiles.days is 0, and should be .* 1 or 'all'"),
        ("profiles.days=true", "needs a number"),
        ("limits.vm_min_pu=1.2", "limits: vm_min_pu must be below vm_max_pu"),
        ("profiles.timezone=Mars", "'Mars' is no time zone"),
        ("storage", "write table.key=value"),
        *((f"name={name}", "names one folder") for name in ("..", "../up", "/tmp", "'a\\b'")),
    ],
)
def test_a_wrong_key_or_value_is_explained(tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, STUDY, override)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (STUDY + "max_gap_hours = 0,5\n", "north.toml, row 7: .*decimal point"),
        (STUDY + "stamps = end\n", "text needs quotation marks"),
        (STUDY + "Days = 3\n", "profiles.days is given twice"),
        ("", "network is missing"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a" + ".a" * 5000 + " = 1", "nested too deeply"),
        ("#" * 2**21, "too large"),
        (f'name = "Север"\n{STUDY[6:]}'.encode("cp1251"), "row 1: is not UTF-8"),
    ],
    ids=range(8),
)
def test_a_faulty_file_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_loading_needs_no_heavy_library():
    code = "import sys, feederplan.study.loading; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


VALUES = [
    "1",
    "-1",
    "nan",
    "true",
    "[]",
    "[[1]]",
    "{}",
    "{a=1}",
    "[{a=1}]",
    "2024-01-01",
    '"\\u0000"',
]


@seeded
@given(st.sampled_from(list(known_keys())), st.sampled_from(VALUES) | st.text(max_size=8))
def test_any_override_gives_a_study_or_an_input_error(tmp_path, key, value):
    try:
        assert load(tmp_path, STUDY, f"{key}={value}").name
    except InputError as error:
        assert str(error)


@seeded
@given(st.integers(0, len(STUDY)), st.binary(max_size=4))
def test_any_damage_gives_a_study_or_an_input_error(tmp_path, at, noise):
    try:
        assert load(tmp_path, STUDY.encode()[:at] + noise + STUDY.encode()[at + 1 :]).name
    except InputError as error:
        assert "north.toml" in str(error)
