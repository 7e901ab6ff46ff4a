"""Print our counterparts of the paper's Tables 4 to 8: `python examples/paper-35/tables.py`.

Name tables to print only those, as in `tables.py 4 5`.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import feederplan
from feederplan.flows.partition_only import partition_study
from feederplan.partition.clusters import Partition
from feederplan.publishing.run import Run
from feederplan.study.loading import load_study
from feederplan.study.partition_table import PARTS

STUDY = Path(__file__).with_name("study.toml")
SEEDS = range(5)
WEIGHTS = ([0.1, 0.4, 0.4, 0.1], [0.2, 0.3, 0.3, 0.2], [0.3, 0.2, 0.2, 0.3], [0.4, 0.1, 0.1, 0.4])
CASES = {"Case 1": (0, 0), "Case 2": (16, 4), "Case 3": (27, 6)}  # budgets of loads and of PV
COMPARED = (12, 3)
COSTS = {
    "PV investment": "pv_investment",
    "PV operation": "pv_operation",
    "PV revenue": "pv_revenue",
    "Line investment": "line_investment",
    "Losses": "losses",
    "Storage investment": "storage_investment",
}
SCORES = [name.replace("_", " ").capitalize() for name in (*PARTS, "index")]


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"## {title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), "", sep="\n")


def clusters(**settings: object) -> Partition:
    overrides = [f"partition.{key}={value!r}" for key, value in settings.items()]
    # The screen of Step 3 leaves so few partitions that methods and weights would hardly matter.
    return partition_study(load_study(STUDY, [*overrides, "partition.no_reverse_flow=false"]))


def scores(found: Sequence[Partition]) -> list[str]:
    means = [fmean(getattr(one, name) for one in found) for name in (*PARTS, "index")]
    return [*(f"{mean:.4f}" for mean in means), f"{fmean(len(one.shares) for one in found):g}"]


@cache
def planned(loads: int, pv: int, method: str = "clustered") -> Run:
    overrides = {
        "uncertainty.budget_load_p": loads,
        "uncertainty.budget_load_q": loads,
        "uncertainty.budget_pv": pv,
        "solve.method": method,
        "analysis.baselines": False,
        "analysis.hosting_capacity": False,
    }
    with TemporaryDirectory() as out:
        run = feederplan.run(STUDY, out=out, overrides=overrides, direct=True, cache=False)
        return Run(run.manifest, dict(run.tables), run.net, run.study)


def figures(run: Run) -> dict[str, str]:
    """Annual costs under the forecast, and what is built."""
    manifest = run.manifest
    costs = run.tables["costs"].query("scenario == 'nominal'").set_index("item").annual_cost
    return {
        "Status": f"{manifest['status']}, {manifest['robustness']}",
        "New PV, MW": f"{manifest['built']['pv_mw']:.2f}",
        "Storage, MWh": f"{manifest['built']['storage_mwh']:.2f}",
        **{name: f"{costs.get(item, 0):,.0f}" for name, item in COSTS.items()},
        "Total": f"{costs.sum():,.0f}",
        "Total in the worst case": f"{manifest['worst_cost']:,.0f}",
    }


def side_by_side(title: str, columns: dict[str, dict[str, str]]) -> None:
    names = next(iter(columns.values()))
    rows = ([name, *(column[name] for column in columns.values())] for name in names)
    show(title, ["", *columns], rows)


def new_lines(run: Run) -> str:
    built = run.tables["investments"].query("kind == 'line'").element_index
    return ", ".join(run.net.line.name[built])


def table_4() -> None:
    rows = (
        [method, *scores([clusters(method=method, seed=seed) for seed in SEEDS])]
        for method in ("hgsa", "ga", "modularity")
    )
    show(
        f"Table 4: methods, as the mean of {len(SEEDS)} seeds",
        ["Method", *SCORES, "Clusters"],
        rows,
    )


def table_5() -> None:
    rows = ([str(weights)[1:-1], *scores([clusters(weights=weights)])] for weights in WEIGHTS)
    show("Table 5: weights", ["Weights", *SCORES, "Clusters"], rows)


def table_6() -> None:
    rows = []
    for name, budgets in CASES.items():
        run = planned(*budgets)
        groups = run.tables["clusters"].groupby("cluster").bus
        listed = "; ".join(" ".join(map(str, sorted(buses))) for _, buses in groups)
        rows.append([name, new_lines(run), listed])
    show("Table 6: lines and clusters", ["", "Lines built", "Clusters"], rows)


def table_7() -> None:
    columns = {name: figures(planned(*budgets)) for name, budgets in CASES.items()}
    side_by_side("Table 7: annual costs", columns)


def table_8() -> None:
    columns = {}
    for method in ("clustered", "centralized"):
        run = planned(*COMPARED, method)
        seconds = f"{run.manifest['seconds']['plan']:.1f}"
        columns[method] = {"Lines built": new_lines(run), **figures(run), "Planning, s": seconds}
    side_by_side("Table 8: clustered and centralized", columns)


TABLES: dict[int, Callable[[], None]] = {4: table_4, 5: table_5, 6: table_6, 7: table_7, 8: table_8}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=int, metavar="TABLE", help="4 to 8; all if none")
    wanted = parser.parse_args().tables or TABLES
    if not set(wanted) <= set(TABLES):
        parser.error("the tables are 4 to 8")
    for number in wanted:
        TABLES[number]()
