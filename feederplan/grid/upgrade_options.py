"""Line and transformer upgrades: the options, and the grid and network with some of them taken."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Complexes, Floats, Ints, rows_of
from feederplan.case import Case
from feederplan.commitments import TWIN
from feederplan.grid.branches import ENDS, Branches
from feederplan.grid.columns import element_name
from feederplan.grid.dominance import undominated
from feederplan.grid.radial import Grid
from feederplan.grid.redundancy import outage_merits
from feederplan.grid.two_ports import TwoPorts
from feederplan.grid.works import TYPE_COLUMNS, Workshop
from feederplan.phrases import counted
from feederplan.plan import Investment, Upgrade
from feederplan.series import HOURS_PER_YEAR


@dataclass(frozen=True)
class UpgradeOptions:
    """An entry per option, by node and then by cost. At most one may be taken at a node."""

    node: Ints
    branch: TwoPorts  # the whole upgraded branch
    idle: Complexes  # the change in what the branch draws at 1 pu with no load
    capex: Floats
    annuity: float
    parts: Branches  # of all the upgraded branches; an added one has the index -1
    part_option: Ints
    works: pd.DataFrame  # see `Workshop`
    free_index: tuple[int, int]  # the first ids for added lines and transformers

    def __len__(self) -> int:
        return len(self.node)

    @property
    def z(self) -> Complexes:
        return self.branch.z

    @property
    def rating_from(self) -> Floats:
        return self.branch.rating_from

    @property
    def rating_to(self) -> Floats:
        return self.branch.rating_to

    @property
    def annual_cost(self) -> Floats:
        return self.capex * self.annuity

    def within(self, kept: Bools, place: Ints) -> "UpgradeOptions":
        """These options, on a grid whose nodes have other places. They cannot be built."""
        parts = kept[self.part_option]
        return rows_of(
            self,
            kept,
            node=place[self.node[kept]],
            branch=self.branch.take(kept),
            works=self.works.iloc[:0],
            parts=self.parts.take(parts),
            part_option=(np.cumsum(kept) - 1)[self.part_option[parts]],
        )


def upgrade_options(case: Case, net: pandapowerNet, grid: Grid) -> UpgradeOptions:
    return branch_options(case, net, grid.parts, grid.part_node)


def branch_options(
    case: Case,
    net: pandapowerNet,
    parts: Branches,
    part_node: Ints,
    *,
    may_fail: bool = False,
    ties: Collection[int] = (),
) -> UpgradeOptions:
    """The options for any branches, whose parts stand in the order of their numbers.

    If a part `may_fail`, what is left beside it is a merit too. The branches that are `ties` close
    as one, so they get only what one row of the network can hold.
    """
    offers = []
    for element in TYPE_COLUMNS if case.study.upgrades else ():
        shop = Workshop(case, net, element, parts, part_node)
        units = shop.units()
        for is_tie, own in units.groupby(units.node.isin(ties)):
            offers.append((shop, own, _worth_offering(shop, own, may_fail and not is_tie, is_tie)))
    return _options(case, net, parts, part_node, offers)


def upgraded_grid(grid: Grid, options: UpgradeOptions, chosen: Ints) -> Grid:
    """The grid that `build_grid` gives after `apply_upgrades`."""
    chosen = _checked(options, chosen)
    taken = np.isin(options.part_option, chosen)
    new = options.parts.take(taken)
    for kind, first in enumerate(options.free_index):
        is_added = (new.index < 0) & (new.kind == kind)
        new.index[is_added] = first + np.arange(is_added.sum())
    stays = ~np.isin(grid.part_node, options.node[chosen])
    parts = Branches.joined([grid.parts.take(stays), new])
    node = np.concatenate([grid.part_node[stays], options.node[options.part_option[taken]]])
    order = np.lexsort((parts.index, parts.kind, node))
    return replace(grid, parts=parts.take(order), part_node=node[order])


def apply_upgrades(net: pandapowerNet, options: UpgradeOptions, chosen: Ints) -> list[Investment]:
    """Change the network in place. There is an investment for each row changed or added."""
    works = options.works[options.works.option.isin(_checked(options, chosen))]
    investments = []
    for element, first in zip(TYPE_COLUMNS, options.free_index, strict=True):
        own = works[works.element == element]
        if len(own):
            own = own.assign(target=own.element_index)
            own.loc[~own.replaces, "target"] = first + np.arange((~own.replaces).sum())
            _write(net, element, own)
            investments += [_investment(net, work, options.annuity) for work in own.itertuples()]
    return investments


def _checked(options: UpgradeOptions, chosen: Ints) -> Ints:
    chosen = np.asarray(chosen, dtype=int)
    if len(np.unique(options.node[chosen])) < len(chosen):
        raise ValueError("two upgrades are chosen for one branch")
    return chosen


def _worth_offering(
    shop: Workshop, units: pd.DataFrame, may_fail: bool, is_tie: bool
) -> pd.DataFrame:
    """The recipes that no cheaper one matches, found once for all branches that are alike."""
    models = shop.models(units)
    sample = units[units.node.isin(models)]
    recipes = shop.recipes(sample)
    if is_tie:
        is_alike = recipes.replaces | recipes.is_twin
        recipes = recipes[is_alike if shop.element == "line" else recipes.added == 0]
    if not len(recipes := recipes.reset_index(drop=True)):
        return recipes
    options = _options(shop.case, shop.net, shop.parts, shop.part_node, [(shop, sample, recipes)])
    idle_price = HOURS_PER_YEAR * shop.case.study.economics.loss_price_per_mwh
    cost = options.annual_cost + idle_price * options.branch.open_ended().real
    merits = _merits(options.branch)
    today = _merits(_today(shop.parts, shop.part_node, options.node))
    if may_fail:
        left = outage_merits(shop.parts.ports, shop.part_node)
        today = np.hstack([today, left[np.searchsorted(np.unique(shop.part_node), options.node)]])
        merits = np.hstack([merits, outage_merits(options.parts.ports, options.part_option)])
    kept = [
        row
        for rows in recipes.groupby("node").indices.values()
        for row in rows[undominated(cost[rows], merits[rows], today[rows[0]])]
    ]
    shared = recipes.iloc[kept].rename(columns={"node": "model"})
    return models.rename("model").reset_index().merge(shared, on="model").drop(columns="model")


def _merits(branch: TwoPorts) -> Floats:
    r, x = np.maximum([branch.z.real, branch.z.imag], 1e-15)
    return np.column_stack([branch.rating_to, 1 / r, 1 / x])


def _today(parts: Branches, part_node: Ints, nodes: Ints) -> TwoPorts:
    return parts.ports.side_by_side(part_node).take(np.searchsorted(np.unique(part_node), nodes))


def _options(
    case: Case,
    net: pandapowerNet,
    parts: Branches,
    part_node: Ints,
    offers: list[tuple[Workshop, pd.DataFrame, pd.DataFrame]],
) -> UpgradeOptions:
    """Options from each workshop's units and recipes."""
    offers = [offer for offer in offers if len(offer[2])]
    node = np.array([one for *_, recipes in offers for one in recipes.node], int)
    place = np.argsort(np.argsort(node, kind="stable"))
    node, tables, made = np.sort(node), [], []
    for shop, units, recipes in offers:
        own = shop.works(units, recipes)
        made.append(shop.new_parts(own))
        tables.append(own.assign(option=place[own.option]))
        place = place[len(recipes) :]
    columns = {"option": int, "part": int, "replaces": bool, "element": object, "capex": float}
    empty = pd.DataFrame(columns=list(columns)).astype(columns)
    works = pd.concat(tables or [empty], ignore_index=True)
    kept = _untouched(node, part_node, works)
    option = np.concatenate([kept.option, works.option])
    order = np.argsort(option, kind="stable")
    whole = Branches.joined([parts.take(kept.part.to_numpy(int)), *made]).take(order)
    branch = whole.ports.side_by_side(option[order])
    settings = case.study.upgrades
    return UpgradeOptions(
        node=node,
        branch=branch,
        idle=(branch.open_ended() - _today(parts, part_node, node).open_ended()).conj(),
        capex=np.bincount(works.option, works.capex, len(node)).astype(float),
        annuity=case.study.economics.annuity(settings.lifetime_years) if settings else 0.0,
        parts=whole,
        part_option=option[order],
        works=works.sort_values("option", kind="stable", ignore_index=True),
        free_index=(_after(net.line.index, case.candidates.index), _after(net.trafo.index)),
    )


def _untouched(node: Ints, part_node: Ints, works: pd.DataFrame) -> pd.DataFrame:
    """Each option with the old parts that it leaves as they are."""
    options = pd.DataFrame({"option": np.arange(len(node)), "node": node})
    pairs = options.merge(pd.DataFrame({"part": np.arange(len(part_node)), "node": part_node}))
    replaced = pd.MultiIndex.from_frame(works.loc[works.replaces, ["option", "part"]])
    return pairs[~pd.MultiIndex.from_frame(pairs[["option", "part"]]).isin(replaced)]


def _after(*taken: pd.Index) -> int:
    return 1 + max((int(ids.max()) for ids in taken if len(ids)), default=-1)


def _write(net: pandapowerNet, element: str, works: pd.DataFrame) -> None:
    added = works[~works.replaces]
    copies = net[element].loc[added.element_index].set_axis(added.target.to_numpy())
    copies["name"] = [
        f"beside {element_name(net, element, index)}" for index in added.element_index
    ]
    if "label" in copies:
        copies["label"] = None
    table = pd.concat([net[element], copies]) if len(added) else net[element]
    known = works.type_name.isin(net.std_types[element]) & ~works.is_twin
    values = works.assign(std_type=works.type_name.where(known, None)).set_index("target")
    twins = works.target[works.is_twin]
    values.loc[twins, "std_type"] = table.get("std_type", pd.Series()).reindex(twins)
    kinds = {"parallel": int, "std_type": object, "type": object}
    for column in ("parallel", "std_type", *TYPE_COLUMNS[element]):
        kind = kinds.get(column, float)
        whole = table.get(column, pd.Series(index=table.index)).astype(kind)
        whole.loc[values.index] = values[column].to_numpy(kind)
        table[column] = whole
    net[element] = table


def _investment(net: pandapowerNet, work: Any, annuity: float) -> Investment:
    element: Literal["line", "trafo"] = work.element
    row = net[element].loc[work.target]
    old = element_name(net, element, work.element_index)

    def described(count: int) -> str:
        units = f"{count} x {work.type_name}" if count > 1 else work.type_name
        if work.is_twin:
            units = counted(count, "twin") if count > 1 else "a twin"
        what = f"{work.verb} {old} with {units}" if work.replaces else f"Add {units} beside {old}"
        return what + (f" ({row.length_km:.3g} km)" if element == "line" else "")

    at_once = int(work.parallel) if work.replaces else 1
    upgrade = Upgrade(
        route=int(work.route),
        reinforces=int(work.element_index),
        type_name=TWIN if work.is_twin else work.type_name,
        added=0 if work.replaces else int(work.parallel),
        step=described(at_once),
        step_capex=float(at_once * (work.unit_capex - work.trench_capex) + work.trench_capex),
        trench_capex=float(work.trench_capex),
    )
    return Investment(
        kind="line_upgrade" if element == "line" else "trafo_upgrade",
        element=element,
        element_index=int(work.target),
        bus=int(row[ENDS[element][1]]),
        description=described(work.parallel),
        capex=float(work.capex),
        annual_cost=float(work.capex * annuity),
        upgrade=upgrade,
    )
