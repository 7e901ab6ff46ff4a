import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from feederplan.cli import main
from feederplan.days.selection import representative_days
from feederplan.grid.injections import flow_of
from feederplan.grid.radial import build_grid
from feederplan.partition.clusters import carry_over, partition
from feederplan.partition.index import cluster_parts, describe_feeder
from feederplan.partition.sensitivities import sensitivities
from feederplan.reading.case_reader import read_case
from feederplan.runner import Inline
from feederplan.series import forecast, undispatched
from feederplan.study.loading import load_study
from feederplan.study.partition_table import PARTS
from feederplan.topology.start import starting_net

ROOT = Path(__file__).parents[2]
DEMO = ROOT / "feederplan/demo/study.toml"
SOLAR = ROOT / "examples/solar-33/forecast.toml"
PAPER = ROOT / "examples/paper-35/study.toml"


def started(study):
    case = read_case(load_study(study))
    return case, starting_net(case), representative_days(case)


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["partition", *map(str, arguments)])
    return stopped.value.code, capsys.readouterr()


def test_the_tables_are_what_the_script_writes():
    for path, table in runpy.run_path(str(ROOT / "examples/generate.py"))["tables"]().items():
        written = pd.read_csv(ROOT / path)
        pd.testing.assert_frame_equal(
            written, table.reset_index(drop=True), check_dtype=False, atol=1e-4
        )


def test_every_example_is_a_valid_study_with_a_name_of_its_own():
    names = [load_study(path).name for path in [DEMO, *ROOT.glob("examples/*/*.toml")]]
    assert len(set(names)) == len(names) >= 7


def test_the_demo_has_the_troubles_that_it_tells_of():
    case, net, periods = started(DEMO)
    grid = build_grid(net)
    flow = flow_of(grid, net, undispatched(net, forecast(net, case.profiles, periods)))
    names = net.bus.name[grid.bus].to_numpy()
    assert names[flow.vm_pu.min(axis=1).argmin()] == "Mountain Hotel"
    assert names[flow.vm_pu.max(axis=1).argmax()] == "Sheep Farm"
    assert flow.vm_pu.min() < case.study.limits.vm_min_pu
    assert flow.vm_pu.max() > case.study.limits.vm_max_pu
    assert len(net.line) == len(case.net.line) + 3


def test_hgsa_finds_the_optimum_of_the_solar_feeder_from_every_seed():
    case, net, periods = started(SOLAR)
    found = sensitivities(case, net, periods, Inline())

    def index(override):
        return partition(
            replace(case, study=load_study(SOLAR, [override])), net, periods, found
        ).index

    best = index('partition.method="exact"')
    assert [index(f"partition.seed={seed}") for seed in range(20)] == pytest.approx([best] * 20)


def test_the_papers_clusters_are_connected_and_score_near_its_table_4():
    case, net, periods = started(PAPER)
    net.line.loc[net.line.index.intersection(case.candidates.index), "in_service"] = False
    for ends in ((7, 11), (23, 21), (30, 27)):
        line = case.candidates.set_index(["from_bus", "to_bus"]).loc[ends]
        pp.create_line_from_parameters(
            net, *ends, line.length_km, line.r_ohm_per_km, line.x_ohm_per_km, 0, 1
        )
    table_6 = [
        (1, 7, 8, 11, 20, 32),
        (2, 6, 9, 10, 12, 13, 18),
        (3, 14, 17, 19, 24, 26, 35),
        (5, 21, 22, 23, 25),
        (15, 16, 31),
        (4, 27, 28, 29, 30, 33, 34),
    ]
    clusters = {bus: cluster for cluster, buses in enumerate(table_6) for bus in buses}
    grid = build_grid(net)
    assert carry_over(clusters, grid) == clusters
    found = sensitivities(case, net, periods, Inline())
    feeder = describe_feeder(grid, net, forecast(net, case.profiles, periods), periods, found)
    parts = cluster_parts(feeder, np.array([clusters[bus] for bus in grid.bus])).sum(axis=0)
    assert parts[[0, 3]] == pytest.approx([0.6953, 0.7233], abs=0.04)


def test_the_command_prints_the_index_its_parts_and_the_clusters(capsys):
    status, output = printed(capsys, SOLAR, "--json", "--set", "partition.clusters=3")
    answer = json.loads(output.out)
    assert status == 0
    assert answer["index"] == pytest.approx(sum(answer[name] for name in PARTS) / 4)
    assert len(answer["clusters"]) == 3
    assert sorted(bus for buses in answer["clusters"] for bus in buses) == list(range(33))


def test_the_command_warns_beside_its_plain_answer(capsys):
    settings = ["--set", "partition.no_reverse_flow=true", "--set", "partition.clusters=1"]
    status, output = printed(capsys, SOLAR, *settings)
    assert status == 0
    assert output.out.endswith("cluster 0, size 33: 0-32\n")
    assert "warning: no partition meets partition.no_reverse_flow" in output.err


def test_the_command_refuses_what_cannot_be_done(capsys):
    status, output = printed(capsys, PAPER, "--set", 'partition.method="exact"')
    assert (status, output.out) == (2, "")
    assert 'use "hgsa"' in output.err
