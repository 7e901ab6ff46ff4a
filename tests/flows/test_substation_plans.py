"""Each kind of substation is planned, and pandapower confirms the plan."""

import pandapower as pp
import pandas as pd
import pytest

import feederplan
from feederplan.days.selection import every_step
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.grid.base_flow import with_warm_start
from feederplan.grid.radial import build_grid
from feederplan.grid.windings import with_three_windings
from feederplan.reading.networks.sources import set_sources
from feederplan.runner import Inline
from feederplan.study.network_table import Network
from feederplan.validation.case_checks import validate_case
from tests.grid import substations
from tests.reading.samples import case_in

pytestmark = pytest.mark.slow

UPGRADES = {"upgrades": {"lines": "all", "transformers": "all"}}
TAPS = {"taps": {"fixed": "all"}}


def below_the_ring():
    net = substations.ring_above()
    set_sources(net, Network(source="ring", sources=[1]))
    return net


@pytest.mark.parametrize(
    ("make", "tables", "vm_min_pu"),
    [
        (substations.tails, TAPS | {"lines": {"switchable": "all"}}, 0.98),
        (substations.coupler, UPGRADES, 0.965),
        (substations.infeeds, TAPS, 0.98),
        (lambda: substations.holders(0.05, count=1), UPGRADES, 0.96),
        (substations.three_windings, TAPS, 1.0),
        (substations.regulator, TAPS, 0.96),
        (substations.tap_table, TAPS, 0.98),
        (below_the_ring, UPGRADES, 0.97),
    ],
)
def test_a_violated_limit_is_fixed(tmp_path, make, tables, vm_min_pu):
    case = case_in(tmp_path, net=make(), limits={"vm_min_pu": vm_min_pu}, **tables)
    validate_case(case)
    clusters = dict.fromkeys(build_grid(case.net).buses.tolist(), 0)
    outcome = plan_until_it_holds(case, every_step(case.profiles), clusters, Inline())
    assert outcome.holds
    planned = outcome.plan.net
    assert outcome.plan.investments or not planned.trafo.tap_pos.equals(case.net.trafo.tap_pos)
    assert planned.line.in_service.all()
    published = with_warm_start(with_three_windings(planned))
    pp.runpp(published, numba=False)
    assert published.res_bus.vm_pu[[1, 2, 3, 4]].min() > vm_min_pu - 1e-4


def test_a_three_winding_transformer_is_published_as_it_was_given(cli, tmp_path):
    given = substations.three_windings_and_a_small_one()
    study = {"limits": {"vm_min_pu": 1.0}, "taps": {"on_load": ["trafo3w 0", 0]}, **UPGRADES}
    run = feederplan.run(study, given, out=tmp_path, direct=True, cache=False, workers=1)
    assert run.manifest["status"] == "verified"

    net, tables = pp.from_json(f"{run.path}/network.json"), run.tables
    assert net.bus.index.equals(given.bus.index)
    assert net.switch[["bus", "element", "et"]].values.tolist() == [[1, 0, "t3"]]
    assert set(net.trafo.index) - set(tables["investments"].element_index) <= {0}
    kept = [name for name in given.trafo3w.dropna(axis=1) if name != "tap_pos"]
    assert net.trafo3w[kept].values.tolist() == given.trafo3w[kept].values.tolist()
    for name, table in tables.items():
        named = table.filter(regex="(^|_)bus$").stack()
        assert named.isin(given.bus.index).all(), name
        for element, rows in table.groupby("element") if "element" in table else ():
            assert rows.element_index.isin(net[element].index).all(), name

    moved = tables["setpoints"].query("scenario == 'nominal' and tap_pos.notna()")
    for row in moved.itertuples():
        net[row.element].loc[row.element_index, "tap_pos"] = row.tap_pos
    pp.runpp(net, numba=False)
    assert net.trafo3w.tap_pos[0] < 0
    assert net.res_bus.vm_pu.min() > 1 - 1e-4
    after = "stage == 'after' and scenario == 'nominal'"
    lost = sum(net[f"res_{element}"].pl_mw.sum() for element in ("line", "trafo", "trafo3w"))
    assert tables["totals"].query(after).loss_mw.item() == pytest.approx(lost)
    loading = tables["branch_results"].query(f"{after} and element == 'trafo3w'").loading_percent
    assert loading.item() == pytest.approx(net.res_trafo3w.loading_percent[0])

    asked, answer = f"{run.path}/setpoints.parquet", tmp_path / "answer.parquet"
    assert cli("replay", run.path, "--realisations", asked, "--out", answer).status == 0
    assert set(pd.read_parquet(answer).element) == set(tables["setpoints"].element)
