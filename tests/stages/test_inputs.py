"""Growth year by year, and what a wrong [stages] is told."""

import pandapower as pp
import pytest

from feederplan.errors import InputError
from feederplan.reading.case_reader import read_case
from feederplan.stages.timeline import Timeline
from feederplan.study.loading import parse_study
from tests.feeders import chain_feeder


def study_of(folder=".", stages=(), **tables):
    tables["stages"] = {"years": [2, 4], **dict(stages)}
    return parse_study({"network": {"source": "memory"}, **tables}, folder)


def feeder():
    net = chain_feeder(4, p_mw=1.0)
    net.bus["zone"], net.load["type"] = ["town", "town", "hill", "hill"], [None, "heat pump", None]
    pp.create_sgens(net, [1, 2], p_mw=1.0, type=["PV", "wind"])
    return net


def powers(case, scenario, year, element="load"):
    table = case.futures[scenario].network(case.net, year)[element]
    return (table.p_mw * table.in_service).tolist()


def test_rates_go_by_year_kind_and_area_and_the_later_one_wins():
    rates = [
        {"area": "hill", "per_year": 0.1},
        {"kind": "Heat pump", "per_year": 0.5, "from_year": 3},
        {"element": "sgen", "kind": "solar", "per_year": 0.2, "to_year": 1},
    ]
    case = read_case(study_of(growth={"load_per_year": 0.02, "rates": rates}), feeder())
    assert powers(case, 0, 4) == pytest.approx([1.02**4, 1.1**2 * 1.5**2, 1.1**4])
    assert powers(case, 0, 4, "sgen") == pytest.approx([1.2, 1])


def test_a_scenario_has_its_own_keys_and_files_on_top_of_the_common_ones(tmp_path):
    (tmp_path / "new.csv").write_text("bus,year,p_mw\n3,2032,0.5\n3,2040,9\n")
    (tmp_path / "factors.csv").write_text("bus,year,factor\n1,2031,2\n1,2033,4\n")
    scenarios = [
        {"name": "flat", "growth": {"load_per_year": 0}},
        {"name": "busy", "growth": {"connections": "new.csv", "factors": "factors.csv"}},
    ]
    stages = {"scenarios": scenarios, "start_year": 2030}
    case = read_case(study_of(tmp_path, stages, growth={"load_per_year": 0.1}), feeder())
    assert powers(case, 0, 4) == [1, 1, 1, 0]
    assert powers(case, 1, 1) == pytest.approx([1.5, 1.1, 1.1, 0])
    assert powers(case, 1, 3) == pytest.approx([3, 1.1**3, 1.1**3, 0.5])
    assert "stages.scenarios.1.growth.connections" in case.input_hashes


def chances(*values):
    return {"scenarios": [{"name": str(at), "probability": p} for at, p in enumerate(values)]}


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (
            {"years": [5, 15, 10]},
            "out of order: stage 3 ends in year 10, which is not after year 15",
        ),
        ({"years": [2030, 2035]}, "counted from today"),
        (
            {"scenarios": [{"name": "a", "growth": {"load_per_yr": 0}}]},
            "mean .*growth.load_per_year",
        ),
        (chances(0.5, 0.4), "the probabilities add up to 0.9 and not to 1"),
        (chances(0.5, None), "'1' has no probability"),
        ({"scenarios": [{"name": "a"}] * 2}, "two scenarios have the name 'a'"),
        ({"lead_years": {"line": 4}}, "the lead time of 4 years for line cannot be met"),
        ({"lead_years": {"lines": 1}}, "did you mean 'line'"),
        ({"max_capex": [1, 2, 3]}, "one for each of the 2 stages"),
        ({"scenarios": [{"name": "a", "growth": {"years": 3}}]}, "leave out growth.years"),
    ],
)
def test_a_wrong_table_is_told_why(stages, message):
    with pytest.raises(InputError, match=message):
        study_of(stages=stages)


@pytest.mark.parametrize(
    ("growth", "message"),
    [
        (
            {"rates": [{"area": "vale", "per_year": 0.1}]},
            "no bus has the zone 'vale'.*'town', 'hill'",
        ),
        ({"rates": [{"buses": [9], "per_year": 0.1}]}, "has no bus 9"),
        ({"connections": "new.csv"}, "new.csv.*need stages.start_year"),
    ],
)
def test_growth_that_names_nothing_is_refused(growth, message, tmp_path):
    (tmp_path / "new.csv").write_text("bus,year,p_mw\n3,2032,0.5\n")
    with pytest.raises(InputError, match=message):
        read_case(study_of(tmp_path, growth=growth), feeder())


def test_rents_add_up_to_what_a_purchase_costs():
    stages = {"years": [2, 5, 9], "lead_years": {"pv": 1}, "price_change_per_year": {"pv": -0.05}}
    timeline = Timeline(study_of(stages=stages, pv={}))
    for built in timeline.stages:
        rents = sum(timeline.rent("pv", s) * timeline.weight(s) for s in timeline.stages[built:])
        assert rents == pytest.approx(timeline.annuities("pv", built))
    with pytest.raises(InputError, match="rises so fast"):
        Timeline(study_of(stages={"price_change_per_year": {"pv": 0.9}}, pv={})).rent("pv", 0)
