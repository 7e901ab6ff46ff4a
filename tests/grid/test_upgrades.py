import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from feederplan.grid.dominance import undominated
from feederplan.grid.radial import build_grid
from feederplan.grid.upgrade_options import apply_upgrades, upgrade_options, upgraded_grid
from tests.feeders import LINE, chain_feeder, make_case
from tests.grid.nets import assert_as_pandapower, awkward_net

EVERYTHING = {"lines": "all", "transformers": "all"}
SIZES = {
    "line": ["r_ohm_per_km", "x_ohm_per_km", "length_km", "max_i_ka", "parallel"],
    "trafo": ["sn_mva", "vk_percent", "vkr_percent", "parallel"],
}


def options_of(case):
    return upgrade_options(case, case.net, build_grid(case.net))


def with_one_cable(case, prices=()):
    cable = {"vn_kv_min": 6.0, "vn_kv_max": 12.0, "type": "cs", "c_nf_per_km": 0.0}
    cable |= {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.15, "max_i_ka": 0.5}
    cable |= {"capex_per_km": 1000.0, "replace_capex_per_km": 400.0}
    low_voltage = cable | {"vn_kv_min": 0.0, "vn_kv_max": 1.0, "replace_capex_per_km": 1.0}
    lines = pd.DataFrame([cable, low_voltage], ["thick", "low"])
    prices = pd.DataFrame(prices, columns=["element", "element_index", "type", "capex"])
    return replace(case, catalogue=replace(case.catalogue, lines=lines, prices=prices))


@pytest.mark.parametrize("seed", range(4))
def test_the_upgraded_grid_is_that_of_the_upgraded_network(seed):
    case = make_case(awkward_net(seed), upgrades=EVERYTHING)
    net, options = copy.deepcopy(case.net), options_of(case)
    shuffled = np.random.default_rng(seed).permutation(len(options))
    chosen = shuffled[np.unique(options.node[shuffled], return_index=True)[1]][::-1]
    quick = upgraded_grid(build_grid(net), options, chosen)
    investments = apply_upgrades(net, options, chosen)
    rebuilt = build_grid(net)
    assert quick.members.equals(rebuilt.members)
    assert [one.trafos for one in quick.changers] == [one.trafos for one in rebuilt.changers]
    for name, values in vars(rebuilt.branch).items():
        assert getattr(quick.branch, name) == pytest.approx(values)
        assert getattr(options.branch, name)[chosen] == pytest.approx(values[options.node[chosen]])
    assert_as_pandapower(net, quick)
    assert sum(one.annual_cost for one in investments) == pytest.approx(
        options.annual_cost[chosen].sum()
    )
    for element, columns in SIZES.items():
        old = case.net[element][columns].reindex(net[element].index)
        changed = net[element].index[(old != net[element][columns]).any(axis=1)]
        paid = [one.element_index for one in investments if one.element == element]
        assert sorted(changed) == sorted(paid)


def test_the_options_of_one_line_by_hand():
    case = with_one_cable(make_case(chain_feeder(3, length_km=2.0), upgrades={"lines": [1]}))
    options = options_of(case)
    assert set(options.node) == {2}
    found = sorted(
        zip(options.capex, options.rating_to / 300**0.5, 100 * options.z.real, strict=True)
    )
    by_hand = [(800, 0.5, 0.4), (2000, 0.75, 0.8 / 3), (2800, 1.0, 0.2), (4000, 1.25, 0.16)]
    assert np.array(found) == pytest.approx(np.array([*by_hand, (4800, 1.5, 0.4 / 3)]))
    assert options.annual_cost == pytest.approx(options.capex * 0.06 / (1 - 1.06**-40))


def test_a_line_s_own_price_overrules_the_list():
    prices = [("line", 0, None, 70.0), ("line", 1, None, 9.0), ("line", 1, "thick", 50.0)]
    options = options_of(with_one_cable(make_case(chain_feeder(4), upgrades=EVERYTHING), prices))
    assert pd.Series(options.capex).groupby(options.node).min().to_list() == [70, 50, 400]


def test_a_line_that_is_not_listed_stays_as_it_is_beside_one_that_is():
    net = chain_feeder(2)
    pp.create_line_from_parameters(net, 0, 1, 1.0, **LINE)
    candidate = {"from_bus": 0, "to_bus": 1, "length_km": 1.0}
    options = options_of(with_one_cable(make_case(net, None, [candidate], upgrades={"lines": [1]})))
    investments = apply_upgrades(net, options, [options.capex.argmax()])
    assert [one.element_index for one in investments] == [1, 3]  # 2 is the candidate's
    assert net.line.max_i_ka.to_list() == [0.3, 0.5, 0.5]


@pytest.mark.parametrize("tables", [{}, {"upgrades": {}}, {"upgrades": {"transformers": "all"}}])
def test_nothing_to_upgrade(tables):
    case = make_case(chain_feeder(3), **tables)
    options, grid = options_of(case), build_grid(case.net)
    assert len(options) == 0
    assert apply_upgrades(case.net, options, []) == []
    assert upgraded_grid(grid, options, []).z == pytest.approx(grid.z)


def test_two_options_for_one_branch_are_refused():
    case = make_case(chain_feeder(2), upgrades=EVERYTHING)
    with pytest.raises(ValueError, match="one branch"):
        apply_upgrades(case.net, options_of(case), [0, 1])


def test_an_option_goes_only_if_a_cheaper_one_is_as_good_in_every_way():
    random = np.random.default_rng(0)
    cost, merits = random.uniform(1, 9, 200), random.integers(1, 9, (200, 3)).astype(float)
    is_beaten = [
        ((cost < own) & (merits >= row).all(axis=1)).any() or (row <= 2).all()
        for own, row in zip(cost, merits, strict=True)
    ]
    kept = undominated(cost, merits, np.full(3, 2.0))
    assert sorted(kept) == np.flatnonzero(np.logical_not(is_beaten)).tolist()
    assert len(kept) > 6


def works_on(kind, r_ohm_per_km=0.4, **upgrades):
    """The works of every option for a kilometre at 10 kV."""
    net = chain_feeder(2, r_ohm_per_km=r_ohm_per_km, type=kind)
    case = make_case(net, upgrades={"lines": "all", **upgrades})
    return options_of(case).works, case.catalogue.lines


@pytest.mark.parametrize(("kind", "offered"), [("cs", "cs"), ("ol", "ol"), (None, "cs")])
def test_a_route_keeps_its_kind_and_an_unknown_one_is_buried(kind, offered):
    works, _ = works_on(kind)
    assert set(works["type"]) == {offered}
    assert offered == "ol" or works.groupby("option").capex.sum().min() > 60_000


def test_a_cable_comes_out_of_the_ground_only_if_allowed_and_then_needs_poles():
    works, types = works_on("cs", keep_kind=False)
    overhead = works[(works["type"] == "ol") & works.replaces]
    assert len(overhead)
    assert overhead.capex.tolist() == types.capex_per_km[overhead.type_name].tolist()


def test_poles_carry_twice_the_metal_and_no_more():
    works, types = works_on("ol", 0.59, options=["replace"])
    is_light = works.r_ohm_per_km >= 0.59 / 2
    assert is_light.any() and not is_light.all()
    assert (works.verb == "Restring").equals(is_light)
    new, old = (types[price][works.type_name] for price in ("capex_per_km", "replace_capex_per_km"))
    assert works.capex.tolist() == np.where(is_light, old, new).tolist()


def test_a_trench_is_paid_once_and_a_larger_conductor_costs_more():
    cable = {"name": "c", "vn_kv": 10, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "max_i_ka": 0.4}
    cable |= {"capex_per_km": 80, "trench_capex_per_km": 60}
    works, _ = works_on("cs", line_types=[cable], options=["add"], max_circuits=5)
    assert works[["parallel", "capex"]].values.tolist() == [[1, 80], [2, 100], [3, 120], [4, 140]]
    for _, family in works_on("cs")[1].groupby(["type", "vn_kv_min", "vn_kv_max"]):
        by_size = family.groupby(family.index.str.extract(r"(?:x|^)(\d+)")[0].astype(int).values)
        assert by_size.capex_per_km.mean().diff().dropna().gt(0).all()


def test_a_twin_is_like_the_line_beside_it():
    works, _ = works_on("cs", options=["twin"], max_circuits=2)
    (twin,) = works.itertuples()
    assert (twin.replaces, twin.parallel, twin.r_ohm_per_km, twin.max_i_ka) == (False, 1, 0.4, 0.3)
