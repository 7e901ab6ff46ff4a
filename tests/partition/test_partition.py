from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pydantic import ValidationError

from feederplan.errors import InputError
from feederplan.partition import objective, search
from feederplan.study.partition_table import PARTS, PartitionSettings
from tests.partition.feeders import (
    PlainIndex,
    all_connected,
    feeder,
    groups,
    partition_of,
    random_feeder,
    sensitivities_of,
)

METHODS = ("hgsa", "ga", "modularity", "exact")
QUICK = {"generations": 2}


def labels_by_bus(found):
    return np.array([found.clusters[bus] for bus in sorted(found.clusters)])


def every_partition(net):
    lines = list(zip(net.line.from_bus, net.line.to_bus, strict=True))
    for kept in product((False, True), repeat=len(lines)):
        labels = np.arange(len(net.bus))
        for (upper, lower), keep in zip(lines, kept, strict=True):
            labels[lower] = labels[upper] if keep else lower
        yield np.unique(labels, return_inverse=True)[1]


@pytest.mark.parametrize("seed", range(3))
def test_exact_equals_brute_force_under_each_rule(seed):
    net = random_feeder(9, seed, pv_mw=0.25)
    found = sensitivities_of(net)
    plain = PlainIndex(net, found)
    weights = np.random.default_rng(seed).uniform(0.1, 1, 4)
    scored = [(plain.parts(labels) @ weights, labels) for labels in every_partition(net)]

    def imports(labels):
        return all(plain.net_load(labels == label).min() >= 0 for label in set(labels))

    for rule, admits in (
        ({"min_size": 1}, lambda labels: True),
        ({}, lambda labels: np.bincount(labels).min() >= 2),
        ({"min_size": 1, "clusters": 5}, lambda labels: labels.max() == 4),
        ({"min_size": 1, "max_size": 2}, lambda labels: np.bincount(labels).max() <= 2),
        ({"min_size": 1, "no_reverse_flow": True}, imports),
    ):
        best = max((value for value, labels in scored if admits(labels)), default=None)
        for method in ("exact", "hgsa"):
            result = partition_of(net, found, method=method, weights=weights.tolist(), **rule)
            assert bool(result.findings) == (best is None)
            if best is not None:
                assert result.index == pytest.approx(best, abs=1e-7), (method, rule)
                assert admits(labels_by_bus(result))


@pytest.mark.parametrize("method", METHODS)
def test_the_parts_follow_the_equations_and_the_scores_add_up(method):
    net = random_feeder(16, seed=5)
    found = sensitivities_of(net)
    result = partition_of(net, found, method=method, weights=[4, 3, 2, 1], **QUICK)
    parts = PlainIndex(net, found).parts(labels_by_bus(result))
    assert [getattr(result, name) for name in PARTS] == pytest.approx(parts)
    assert result.index == pytest.approx(parts @ [4, 3, 2, 1])
    totals = result.scores().sum()
    assert totals[["buses", *PARTS, "index"]].tolist() == pytest.approx([16, *parts, result.index])


def test_the_modularity_method_finds_the_greatest_modularity():
    net = random_feeder(20, seed=2)
    best = partition_of(net, method="exact", weights=[1, 0, 0, 0])
    assert partition_of(net, method="modularity").modularity == pytest.approx(best.index)


def test_capacitors_and_inverter_ratings_supply_reactive_power():
    net = feeder([0])
    net.load.q_mvar, net.sgen.sn_mva = 1.0, 0.5
    pp.create_shunt(net, 1, -0.1, max_step=3)
    pp.create_shunt(net, 1, 0.4)
    unused = 1 / 2 * (1 - 0.4 / 0.8) + 1 / 3 * (1 - 0.6 / 0.8) + 1 / 6 * 0
    assert partition_of(net).reactive_balance == pytest.approx(unused)


@pytest.mark.parametrize("parents", [[], [0], [0, 0], [0, 1]])
def test_tiny_feeders_are_one_cluster(parents):
    net = feeder(parents)
    found = sensitivities_of(net)
    for method in METHODS:
        result = partition_of(net, found, method=method, **QUICK)
        assert result.clusters == dict.fromkeys(net.bus.index, 0)
        assert np.isfinite(result.scores().to_numpy()).all()


@pytest.mark.parametrize("seed", range(3))
def test_every_supplied_bus_is_in_one_connected_cluster_with_those_fused_to_it(seed):
    ids = np.random.default_rng(seed).permutation(100)[:24]
    net = random_feeder(24, seed, ids=ids)
    net.line.loc[[5, 11], "in_service"] = False
    pp.create_switch(net, net.line.from_bus[5], net.line.to_bus[5], "b")
    pp.create_ext_grid(net, net.line.to_bus[11])
    pp.create_load(net, pp.create_bus(net, 20.0), 1.0)
    found = sensitivities_of(net)
    for method in METHODS:
        clusters = partition_of(net, found, method=method, seed=seed, **QUICK).clusters
        assert sorted(clusters) == sorted(ids)
        assert clusters[net.line.from_bus[5]] == clusters[net.line.to_bus[5]]
        assert all_connected(net, clusters)


def test_a_seed_repeats_itself_and_another_searches_elsewhere():
    net = random_feeder(80, seed=0)
    found = sensitivities_of(net)
    first, again, other = (
        partition_of(net, found, seed=seed, generations=1, population=6) for seed in (1, 1, 2)
    )
    assert first == again
    assert first.clusters != other.clusters


@pytest.mark.parametrize("rule", [{}, {"clusters": 9}, {"min_size": 4, "max_size": 14}])
def test_the_search_by_regions_and_coarse_genes_comes_near_the_whole_one(rule, monkeypatch):
    net = random_feeder(100, seed=3)
    found = sensitivities_of(net)
    whole = partition_of(net, found, generations=8, **rule)
    monkeypatch.setattr(search, "REGION_NODES", 40)
    monkeypatch.setattr(objective, "MOST_GENES", 40)
    by_regions = partition_of(net, found, generations=3, **rule)
    assert by_regions.index > whole.index - 0.015
    assert all_connected(net, by_regions.clusters)
    assert len(groups(by_regions.clusters)) == rule.get("clusters", len(by_regions.shares))
    assert not by_regions.findings


def test_a_screen_that_nothing_meets_is_left_out_with_a_warning():
    net = random_feeder(12, seed=0, pv_mw=2.0)
    screened = partition_of(net, method="exact", no_reverse_flow=True)
    assert screened.clusters == partition_of(net, method="exact").clusters
    assert "no partition meets partition.no_reverse_flow" in screened.findings[0].message


def test_a_screen_that_the_count_defeats_names_the_clusters():
    net = feeder([0, 1, 2])
    net.load.p_mw, net.sgen.p_mw, net.sgen.bus = 0.1, 0.1, 3
    result = partition_of(net, method="exact", no_reverse_flow=True, clusters=4)
    assert result.findings[0].message.endswith("these clusters export: 3")


@pytest.mark.parametrize("method", ["hgsa", "exact"])
def test_sizes_that_a_star_cannot_have_give_a_warning_and_the_count_holds(method):
    result = partition_of(feeder([0] * 6), method=method, clusters=3, min_size=2, **QUICK)
    assert sorted(map(len, result.buses())) == [1, 1, 5]
    assert "clusters of 1 to 5 buses" in result.findings[0].message


def test_impossible_requests_are_bad_input():
    with pytest.raises(InputError, match="only 3 supplied buses"):
        partition_of(feeder([0, 1]), clusters=4)
    with pytest.raises(InputError, match='use "hgsa"'):
        partition_of(feeder([0] * 30), method="exact")


def test_weights_by_name_are_put_in_order():
    named = {"nodal_size": 4, "modularity": 1, "reactive_balance": 3, "active_balance": 2}
    assert PartitionSettings(weights=named).weights == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": [1, 1, 1]}, "give four weights"),
        ({"weights": [0, 0, 0, 0]}, "at least one weight"),
        ({"weights": [1, 1, 1, -1]}, "greater than or equal to 0"),
        ({"weights": {"size": 1}}, "no weight 'size'"),
        ({"weights": {"modularity": 1}}, "active_balance is missing"),
        ({"min_size": 5, "max_size": 4}, "min_size is above"),
        ({"end_temperature": 200}, "end_temperature is above"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(ValidationError, match=message):
        PartitionSettings(**settings)
