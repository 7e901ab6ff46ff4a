"""Faults that users of other tools have reported, each on a three-bus feeder."""

import copy
import json

import numpy as np
import pandapower as pp
import pytest

from feederplan.cli import main
from feederplan.errors import InputError
from feederplan.reading.inspection import inspect_source
from feederplan.reading.networks.adoption import adopt_network
from feederplan.validation.case_checks import validate_case
from tests.feeders import chain_feeder, make_case
from tests.reading.networks.samples import LOSS_KW, by_hand, said, tables

FEEDER = chain_feeder(p_mw=[0.4, 0.6], q_mvar=[0.1, 0.2], c_nf_per_km=0.0, max_i_ka=0.3)
FEEDER.line[["r_ohm_per_km", "x_ohm_per_km"]] = [[1, 0.8], [2, 1]]


@pytest.fixture
def net():
    return copy.deepcopy(FEEDER)


@pytest.fixture
def inspected(tmp_path):
    def inspect(net):
        pp.to_json(net, tmp_path / "net.json")
        return inspect_source(str(tmp_path / "net.json"))

    return inspect


def add_line(net, start, end, r=1.0, x=1.0, length_km=1.0, **more):
    return pp.create_line_from_parameters(net, start, end, length_km, r, x, 0, 0.3, **more)


def add_transformer(net, **more):
    low = pp.create_bus(net, 0.4)
    return pp.create_transformer_from_parameters(net, 2, low, 0.4, 10, 0.4, 1, 4, 0, 0, **more)


def places(findings, severity):
    return {(f.table, f.row, f.column) for f in findings if f.severity == severity}


def errors_of(case):
    with pytest.raises(InputError) as caught:
        validate_case(case)
    return str(caught.value)


def test_scaling_is_applied_and_silenced_generation_is_warned_of(net, inspected):
    net.load[["p_mw", "q_mvar"]] *= 2
    net.load["scaling"] = 0.5
    pp.create_sgen(net, 2, 1.0, scaling=0)
    report = inspected(net)
    assert (report.figures["load_p_mw"], report.figures["loss_kw"]) == (1.0, LOSS_KW)
    assert places(report.findings, "warning") == {("sgen", 0, "scaling")}


@pytest.mark.parametrize("ids", [(70, 3, 12), ("Station", "B", "A"), (9_000_000_001, 5, 7)])
def test_results_stand_under_the_users_ids(net, inspected, ids):
    net.bus.index = list(ids)
    for table, column in (
        ("line", "from_bus"),
        ("line", "to_bus"),
        ("load", "bus"),
        ("ext_grid", "bus"),
    ):
        net[table][column] = [ids[bus] for bus in net[table][column]]
    figures = inspected(net).figures
    assert (str(figures["vm_min_bus"]), figures["loss_kw"]) == (str(ids[2]), LOSS_KW)


def test_switches_and_lines_without_impedance_make_one_node(net, inspected):
    first, second, third = pp.create_buses(net, 3, 10)
    pp.create_switch(net, 2, first, "b")
    add_line(net, first, second, r=0, x=0)
    add_line(net, second, third, length_km=0)
    net.load.loc[1, "bus"] = third
    report = inspected(net)
    assert report.is_valid
    assert (report.figures["loss_kw"], report.figures["vm_min_pu"]) == (
        LOSS_KW,
        pytest.approx(by_hand()[1][2]),
    )


def test_parallel_open_and_idle_elements_are_no_loops(net, inspected):
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] *= 2
    net.line.loc[0, "parallel"] = 2
    add_line(net, 2, 1, r=4, x=2)
    pp.create_switch(net, 2, add_line(net, 0, 2), "l", closed=False)
    add_line(net, 0, 2, in_service=False)
    pp.create_load(net, 2, 5, in_service=False)
    report = inspected(net)
    assert (report.figures["load_p_mw"], report.figures["loss_kw"]) == (1.0, LOSS_KW)
    assert not report.findings


def test_a_phase_shift_and_no_reactance_solve_and_an_idle_tap_is_warned_of(net, inspected):
    net.line["x_ohm_per_km"] = 0.0
    add_transformer(
        net, shift_degree=150, tap_side="hv", tap_neutral=0, tap_pos=2, tap_step_percent=2.5
    )
    report = inspected(net)
    assert report.figures["loss_kw"] == pytest.approx(by_hand(z=(1 + 0j, 2 + 0j))[0], rel=1e-5)
    assert "no effect, because tap_changer_type is blank" in said(report.findings)


def test_missing_ratings_are_warned_of(net):
    add_line(net, 2, pp.create_bus(net, 10))
    net.line["max_i_ka"] = [np.nan, 0, 99999]
    assert "loading goes unchecked (3 rows: 0, 1, 2)" in said(validate_case(make_case(net)))


def test_broken_cells_are_all_named(net, inspected):
    add_transformer(net)
    net.trafo["vkr_percent"] = 5.0
    pp.create_bus(net, 0.0)
    add_line(net, 1, 1)
    net.load.loc[0, "bus"] = 99
    net.load.index = [4, 4]
    pp.create_switch(net, 1, 0, "l")
    net.switch["element"] = 8
    assert places(inspected(net).findings, "error") == {
        ("trafo", 0, "vkr_percent"),
        ("bus", 4, "vn_kv"),
        ("line", 2, "to_bus"),
        ("load", 4, "bus"),
        ("load", 4, "id"),
        ("switch", 0, "element"),
    }


def test_a_load_must_be_within_reach(net):
    net.bus["label"] = ["Station", "Mill", "Farm"]
    net.line.loc[1, "in_service"] = False
    assert "load, row 1, column bus: nothing supplies bus Farm" in errors_of(make_case(net))
    assert not validate_case(make_case(net, {"load": [1.0]}, lines={"switchable": [1]}))
    candidates = [{"from_bus": 0, "to_bus": 2, "length_km": 1.0}]
    assert not validate_case(make_case(net, {"load": [1.0]}, candidates=candidates, lines={}))


def test_a_loop_is_named_unless_it_can_be_opened(net, inspected):
    add_line(net, 0, 2)
    add_line(net, 2, pp.create_bus(net, 10))
    net.line["label"] = ["a", "b", "c", "spur"]
    assert "line a, b, c form a loop" in errors_of(make_case(net, lines={"switchable": [3]}))
    assert not validate_case(make_case(net, {"load": [1.0]}, lines={"switchable": [1]}))
    report = inspected(net)
    assert report.is_valid
    assert 0 < report.figures["loss_kw"] < by_hand()[0]
    assert "form a loop" in said(report.findings)


def test_what_cannot_be_planned_is_named(net):
    pp.create_ext_grid(net, 2)
    assert "line 0, 1 form a loop through two sources" in errors_of(make_case(net))
    pp.create_svc(net, 1, 1.0, -10.0, 1.0, 90.0)
    assert "svc 0" in errors_of(make_case(net))
    pp.create_asymmetric_load(net, 1, p_a_mw=0.1)
    assert "unbalanced" in errors_of(make_case(net))


@pytest.mark.parametrize("ohm_per_km", [2.0, 0.02])
def test_kilowatts_in_a_column_of_megawatts_are_suspected(net, ohm_per_km):
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = ohm_per_km
    net.load[["p_mw", "q_mvar"]] *= 200
    assert "kW in a column of MW" in errors_of(make_case(net))


def test_an_overloaded_grid_reaches_the_planner(net):
    net.load[["p_mw", "q_mvar"]] *= 15
    assert "the power flow has no solution" in said(validate_case(make_case(net)))


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["inspect", *map(str, arguments)])
    return stopped.value.code, capsys.readouterr()


def test_the_command_asks_for_a_key_and_takes_it(tmp_path, capsys):
    tables(tmp_path, loads="bus,P,Q\n2,400,100\n3,600,200\n")
    status, output = run(capsys, tmp_path, "--json")
    report = json.loads(output.out)
    assert (status, report["loss_kw"], report["findings"][0]["table"]) == (2, None, "load")
    assert "network.units.power" in output.err
    status, output = run(capsys, tmp_path, "--json", "--set", "network.units.power=kW")
    report = json.loads(output.out)
    assert (status, report["buses"], report["loss_kw"]) == (0, 3, LOSS_KW)


def test_the_command_shows_a_study(tmp_path, capsys):
    (tmp_path / "grid").mkdir()
    tables(tmp_path / "grid")
    hours = "".join(f"2025-06-01 {hour:02}:00,0.5\n" for hour in range(24))
    (tmp_path / "day.csv").write_text("time,load\n" + hours)
    (tmp_path / "a.toml").write_text('network.source = "grid"\nprofiles.source = "day.csv"')
    status, output = run(capsys, tmp_path / "a.toml")
    assert status == 0
    for text in ("buses 3, lines 2", "1 MW, 0.3 Mvar", "24 steps of 1 h", "load 12 MWh"):
        assert text in output.out


def test_a_line_with_no_reactance_changes_by_less_than_a_comparison_sees(net):
    net.line["x_ohm_per_km"] = 0.0
    adopt_network(net)
    pp.runpp(net, numba=False)
    assert np.isclose(net.line.x_ohm_per_km, 0).all()


@pytest.mark.parametrize("count", [1, 30])
def test_lines_with_no_impedance_get_the_least_reactance_that_solves(net, count):
    buses = pp.create_buses(net, count, 10)
    lines = pp.create_lines_from_parameters(net, [2] * count, buses, 1.0, 0, 0, 0, 0.3)
    pp.create_loads(net, buses, 0.3 / count)
    assert "one electrical node" in said(adopt_network(net))
    assert net.line.x_ohm_per_km[lines].tolist() == pytest.approx([count * 1e-5] * count)
    for scaling in (0.3, 0.7, 1.0, 1.5):
        net.load["scaling"] = scaling
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu[buses].tolist() == pytest.approx([net.res_bus.vm_pu[2]] * count)


def test_placeholder_ratings_give_no_highest_loading(net, inspected):
    net.line["max_i_ka"] = 99999
    assert inspected(net).figures["max_loading_percent"] is None
