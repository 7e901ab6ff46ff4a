"""Tables as planners type them."""

import math
from itertools import zip_longest

import pandapower as pp
import pytest

from feederplan.reading.inspection import inspect_source
from tests.reading.advice import followed
from tests.reading.networks.samples import (
    BUSES,
    LINES,
    LOSS_KW,
    loss_kw,
    read,
    refusal,
    said,
    tables,
)

MH_PER_OHM = 1e3 / (100 * math.pi)
AMPERES = [math.hypot(*power) / 10 / 3**0.5 for power in ((400, 100), (600, 200))]
ENDS = "From,To,R (ohm),X (ohm),"
RING = f"{ENDS}Name\n1,2,1,0.8,a\n2,3,2,1,b\n1,3,1,1,tie\n"
LOW = {"buses": BUSES + "4,0.4,PQ\n"}
BRANCHES = [
    {"lines": f"{ENDS}Status\n1,2,1,0.8,NC\n2,3,2,1,N.C.\n1,3,1,1,NO\n"},
    {"lines": f"{ENDS}Normally open\n1,2,1,0.8,NC\n2,3,2,1,closed\n1,3,1,1,NO\n"},
    {"lines": f"{ENDS}Status\n1,2,1,0.8,Existing\n2,3,2,1,existing\n1,3,1,1,Planned\n"},
    {
        "lines": "From,To,L (km),R (ohm/km),L (mH/km)\n"
        f"1,2,2,0.5,{0.4 * MH_PER_OHM}\n2,3,4,0.5,{0.25 * MH_PER_OHM}\n"
    },
    {
        "lines": 'From,To,Length (ft),"R (ohms per 1,000 ft)",X (Ω/mile)\n'
        "1,2,5280,0.18939394,0.8\n2,3,10560,0.18939394,0.5\n"
    },
    {"lines": RING, "switches": "Line,State\ntie,open\nb,closed\n"},
    {"lines": RING, "switches": "From,To,State\n3,1,NO\n1,2,NC\n"},
    {"lines": f"{ENDS}Normal state\n1,2,1,0.8,N/C\n2,3,2,1,closed\n1,3,1,1,N/O\n"},
    {"lines": f"{ENDS}Status\n1,2,1,0.8,on\n2,3,2,1,on\n1,3,1,1,Planned for 2031\n"},
    {"lines": f"{ENDS}Type\n1,2,1,0.8,cable\n2,3,2,1,OHL\n1,3,1,1,NOP\n"},
    {
        "lines": "From,To,Length,R,X\n1,2,2 km,0.5 ohm/km,0.8 Ω\n2,3,4000m,0.5 Ω/km,1000 mohm\n",
        "loads": "Bus,P,Q\n2,400 kW,100 kvar\n3,0.6 MW,200kVAr\n",
    },
    {"lines": f"{ENDS}Name,Status\n1,2,1,0.8,a,1\n2,3,2,1,b,1\n1,3,1,1,NOP,0\n"},
]
INJECTIONS = [
    {"loads": f"Bus,Load (A),pf\n2,{AMPERES[0]},{4 / 17**0.5}\n3,{AMPERES[1]},{3 / 10**0.5}\n"},
    {"loads": "Bus,P (kW),Q (kvar),S (kVA),Scaling (%)\n2,800,200,824.6,50\n3,600,200,632.5,100\n"},
    {"batteries": "Bus,Power (kW),Capacity (kWh),SoC (%)\n3,250,500,50\n"},
    {"loads": f"Bus,P,Unit,PF\n2,0.4,MW,{4 / 17**0.5} lag\n3,600,kW,{3 / 10**0.5} ind.\n"},
    {"loads": "Knoten;Wirkleistung [kW];Blindleistung [kvar]\n2;400;100\n3;600;200\n"},
    {"loads": "Bus,kW,kvar,Installed PV (kWp),Wind (kW)\n2,450,100,50,0\n3,700,200,30,70\n"},
    {"loads": "Bus,kW,kvar,Type\n2,400,100,L\n3,690,200,L\n3,90,0,Embedded generation\n"},
]


@pytest.mark.parametrize(
    ("branches", "injections"), list(zip_longest(BRANCHES, INJECTIONS, fillvalue={}))
)
def test_each_form_gives_the_loss_worked_by_hand(tmp_path, branches, injections):
    assert loss_kw(read(tables(tmp_path, **branches, **injections))[0]) == LOSS_KW


def test_a_cell_with_no_unit_among_those_with_one_is_refused(tmp_path):
    assert "row 3, column P: '0.6' has no unit" in refusal(
        tables(tmp_path, loads="Bus,P\n2,400 kW\n3,0.6\n")
    )


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [
        ("kVA,%Z,X/R", "500,5,2.4", (0.5, 10, 0.4, 5, 25 / 13)),
        ("kVA,Z%,Pk (kW),Primary (kV),U2 (V)", "500,5,4,10.5,433", (0.5, 10.5, 0.433, 5, 0.8)),
        ("kVA,uk (%),ur (%),Voltage ratio (kV)", "500,5,1,11/0.42", (0.5, 11, 0.42, 5, 1)),
        ("kVA,uk (%),ur (%),kV_pri,kV_sec", "500,5,1,11,0.42", (0.5, 11, 0.42, 5, 1)),
        ("Type", "0.63 MVA 10/0.4 kV", (0.63, 10, 0.4, 4, 1.0794)),
    ],
)
def test_nameplates(tmp_path, columns, cells, expected):
    net, _ = read(tables(tmp_path, transformers=f"From,To,{columns}\n3,4,{cells}\n", **LOW))
    names = ["sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"]
    assert net.trafo[names].iloc[0].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "changed",
    [
        {"loads": "Bus,Type,P (kW)\n2,Gas station,400\n3,Wind farm,90\n"},
        {"loads": "Bus,Kind,P (kW)\n2,Load,400\n3,PV,-90\n"},
        {"loads": "Bus,P (kW),PV (kWp)\n2,400,0\n3,0,90\n"},
        {
            "loads": None,
            "buses": "Bus,kV,Type,kW\n1,10,Slack,0\n2,10,Load,400\n3,10,Generator,90\n",
        },
        {"loads": None, "buses": "Bus,kV,Type,kW\n1,10,Slack,0\n2,10,PQ,400\n3,10,PV,90\n"},
    ],
    ids=range(5),
)
def test_generators_among_the_loads(tmp_path, changed):
    net, _ = read(tables(tmp_path, **changed))
    assert net.load[["bus", "p_mw"]].query("p_mw != 0").values.tolist() == [[2, 0.4]]
    assert net.sgen[["bus", "p_mw"]].values.tolist() == [[3, 0.09]]


def test_a_generators_power_factor_needs_its_direction(tmp_path):
    tables(tmp_path, wind="Bus,P (kW),cos phi\n3,800,0.8\n", pv="Bus,kWp\n2,30\n")
    case, _ = followed(tmp_path, {"network": {"source": "."}})
    rows = case.net.sgen[["type", "q_mvar"]].values.tolist()
    assert rows == [["solar", 0], ["wind", pytest.approx(-0.6)]]


@pytest.mark.parametrize(
    ("lines", "load", "hint"),
    [
        ("S,Mill,1,1\nMill,Farm,1,1", "Fram", "did you mean 'Farm'?"),
        ("S,Mill,1,1\nmill,Farm,1,1", "Farm", "'mill' and 'Mill' one bus"),
    ],
)
def test_a_bus_spelt_two_ways_gets_a_hint(tmp_path, lines, load, hint):
    tables(tmp_path, buses=None, lines=f"{ENDS[:-1]}\n{lines}\n", loads=f"Bus,kW\n{load},5\n")
    report = inspect_source(str(tmp_path), ["network.vn_kv=10", 'network.sources=["S"]'])
    assert hint in said(report.findings)


def test_a_line_switch_on_no_line_is_refused(tmp_path):
    assert "there is no line 'tei'" in refusal(
        tables(tmp_path, lines=LINES, switches="Line,State\ntei,open\n")
    )


def test_a_standard_type_is_pandapowers(tmp_path):
    net, _ = read(tables(tmp_path, transformers="From,To,Type\n3,4,0.4 MVA 10/0.4 kV\n", **LOW))
    theirs = pp.load_std_type(net, "0.4 MVA 10/0.4 kV", "trafo")
    names = ["pfe_kw", "i0_percent", "shift_degree", "tap_step_percent", "tap_min", "tap_side"]
    assert net.trafo[names].iloc[0].tolist() == [theirs[name] for name in names]


def test_a_leading_load_gives_reactive_power(tmp_path):
    net, _ = read(tables(tmp_path, loads="Bus,kW,PF\n2,400,0.8 lagging\n3,400,0.8 leading\n"))
    assert net.load.q_mvar.tolist() == pytest.approx([0.3, -0.3])


def test_windings_in_volts_and_a_tap_in_percent(tmp_path):
    plate = "From,To,kVA,Ratio,Z%,R%\n3,4,400,10500/433,4,1\n"
    trafo = read(tables(tmp_path, transformers=plate, **LOW))[0].trafo
    assert trafo[["vn_hv_kv", "vn_lv_kv"]].values.tolist() == [[10.5, 0.433]]
    plate = "From,To,kVA,Tap (%),Z%,R%\n3,4,400,-2.5,4,1\n"
    assert read(tables(tmp_path, transformers=plate, **LOW))[0].trafo.vn_hv_kv.item() == 9.75
