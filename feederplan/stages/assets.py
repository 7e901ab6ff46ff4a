"""Investments as they are carried from the plan of one stage into the networks of others."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from pandapower import pandapowerNet

from feederplan.analysis.changes import closed_branches
from feederplan.case import Case
from feederplan.commitments import Commitments, Work
from feederplan.grid.branches import ENDS
from feederplan.grid.columns import element_name
from feederplan.grid.works import TYPE_COLUMNS
from feederplan.plan import Investment, Plan, Purpose

SIZES = ("p_mw", "e_mwh", "q_mvar")
UPGRADES = ("line_upgrade", "trafo_upgrade")


class Listed(NamedTuple):
    """A kind that is built or not at each element that the study lists for it."""

    element: str
    ids: str  # the keys in its table
    price: str


LISTED = {
    "line_regulator": Listed("line", "lines", "line_capex"),
    "regulated_transformer": Listed("trafo", "transformers", "transformer_capex"),
}
WIRES = frozenset({"line", *UPGRADES, *LISTED})


@dataclass(frozen=True)
class Part:
    """One row of the network that an asset adds or changes. Its money is at today's prices."""

    investment: Investment
    values: Mapping[str, Any]  # by column
    is_new: bool
    reinforces: int | None = None
    purpose: Purpose | None = None  # in the plan that it was found in


@dataclass(frozen=True, order=True)
class Asset:
    """The smallest thing that a stage can build. Two plans that have it have an equal one."""

    kind: str
    element: str
    place: int  # a route, a candidate line, an element that is changed, or a bus
    type_name: str = ""  # of an upgrade; for a switch, the line that it is in
    number: int = 0  # as `Work.circuit`; of a unit at a bus, how many stand there before it
    size: tuple[float, ...] = ()
    parts: tuple[Part, ...] = field(default=(), compare=False, repr=False)
    trench_capex: float = field(default=0.0, compare=False, repr=False)
    needs: "frozenset[Asset]" = field(default=frozenset(), compare=False, repr=False)

    @property
    def is_wire(self) -> bool:
        """Wires are a yes or no, and can be ruled in or out one by one."""
        return self.kind in WIRES

    @property
    def work(self) -> Work | None:
        is_upgrade = self.kind in UPGRADES
        return Work(self.element, self.place, self.type_name, self.number) if is_upgrade else None

    @property
    def capex(self) -> float:
        return sum(part.investment.capex for part in self.parts)

    @property
    def annual_cost(self) -> float:
        return sum(part.investment.annual_cost for part in self.parts)


Design: TypeAlias = frozenset[Asset]
Rows: TypeAlias = Mapping[Asset, tuple[int, ...]]  # the id of each part in one network


def whole(assets: Iterable[Asset]) -> Design:
    """With the line, and the earlier circuits, beside which they are laid."""
    return frozenset(each for asset in assets for each in (asset, *asset.needs))


def shares_paid(assets: Iterable[Asset]) -> dict[Asset, float]:
    """The share of each one's price that is due if they are built together, in one trench."""
    shares, dug = {}, set()
    for asset in sorted(assets):
        is_shared = asset.trench_capex > 0 and (asset.element, asset.place) in dug
        shares[asset] = 1 - asset.trench_capex / asset.capex if is_shared else 1.0
        if asset.work:
            dug.add((asset.element, asset.place))
    return shares


def assets_in(case: Case, plan: Plan, standing: Design, rents: Mapping[str, float]) -> Rows:
    """What a plan builds on a network that has `standing`. `rents` were the factors on prices."""
    found: dict[Asset, tuple[int, ...]] = {}
    routes: dict[tuple[str, int], list[Investment]] = defaultdict(list)
    for new in plan.investments:
        if (upgrade := new.upgrade) is None:
            part = _part(case.net, plan.net, _repriced(new, 1 / rents[new.kind]))
            found[_single(part, {*standing, *found})] = (new.element_index,)
        while upgrade is not None:
            routes[new.element, upgrade.route].append(replace(new, upgrade=upgrade))
            upgrade = upgrade.then
    for works in routes.values():
        found.update(_steps(case.commitments, plan.net, works, {*standing, *found}, rents))
    return {_with_purposes(asset, plan): ids for asset, ids in found.items()}


def _single(part: Part, others: set[Asset]) -> Asset:
    """An investment that is no upgrade."""
    new = part.investment
    if new.installation is not None:
        old, is_on_line = new.installation.old, LISTED[new.kind].element == "line"
        line = frozenset(
            each for each in others if is_on_line and each == Asset("line", "line", old)
        )
        return Asset(new.kind, new.element, old, parts=(replace(part, reinforces=old),), needs=line)
    if new.kind == "line":
        return Asset(new.kind, new.element, new.element_index, parts=(part,))
    place = new.bus if part.is_new else new.element_index
    before = sum((each.kind, each.place) == (new.kind, place) for each in others)
    size = tuple(round(getattr(new, name) or 0.0, 9) for name in SIZES)
    switched = str(part.values.get("element", ""))
    return Asset(new.kind, new.element, place, switched, before, size, (part,))


def _with_purposes(asset: Asset, plan: Plan) -> Asset:
    whys = (plan.purposes.get((asset.kind, part.investment.element_index)) for part in asset.parts)
    parts = (replace(part, purpose=why) for part, why in zip(asset.parts, whys, strict=True))
    return replace(asset, parts=tuple(parts))


def _repriced(new: Investment, factor: float) -> Investment:
    return replace(new, capex=new.capex * factor, annual_cost=new.annual_cost * factor)


def _part(given: pandapowerNet, planned: pandapowerNet, new: Investment) -> Part:
    """Of an element that was there before, only the columns that the plan has changed."""
    row, before = planned[new.element].loc[new.element_index].dropna(), given[new.element]
    if is_old := new.element_index in before.index:
        row = row[row != before.loc[new.element_index].reindex(row.index)]
    return Part(new, row.to_dict(), is_new=not is_old)


def _steps(
    settled: Commitments,
    net: pandapowerNet,
    works: list[Investment],
    others: set[Asset],
    rents: Mapping[str, float],
) -> Iterator[tuple[Asset, tuple[int, ...]]]:
    """The works on one route: a replacement of all its old units, and each circuit beside them."""
    first, upgrades = works[0], {new: new.upgrade for new in works if new.upgrade}
    route, type_name = upgrades[first].route, upgrades[first].type_name
    replaced = [new for new in works if not upgrades[new].added]
    added = [new for new in works for _ in range(upgrades[new].added)]
    steps = settled.steps(first.element, route, type_name, bool(replaced), len(added))
    needs = {
        each
        for each in others
        if each.kind not in LISTED and (each.element, each.place) == (first.element, route)
        if each.kind == "line" or (each.work and each.number)
    }
    groups = [*([replaced] if replaced else []), *([new] for new in added)]
    for step, group in zip(steps, groups, strict=True):
        rent = rents[first.kind]
        parts = tuple(_step(net, new, 1 / rent, digs=new is group[0]) for new in group)
        trench = upgrades[group[0]].trench_capex / rent
        earlier = frozenset(needs if step.circuit else ())
        asset = Asset(first.kind, first.element, route, type_name, step.circuit, (), parts)
        asset = replace(asset, trench_capex=trench, needs=earlier)
        needs |= {asset} if step.circuit else set()
        yield asset, tuple(new.element_index for new in group)


def _step(net: pandapowerNet, new: Investment, factor: float, *, digs: bool) -> Part:
    upgrade, row = new.upgrade, net[new.element].loc[new.element_index]
    assert upgrade is not None
    capex = upgrade.step_capex - (not digs) * upgrade.trench_capex
    annual = new.annual_cost * capex / new.capex if new.capex else 0.0
    one = replace(new, description=upgrade.step, capex=capex, annual_cost=annual)
    values = row.reindex(["std_type", *TYPE_COLUMNS[new.element]]).to_dict()
    return Part(
        _repriced(one, factor), values, new.element_index != upgrade.reinforces, upgrade.reinforces
    )


def with_assets(case: Case, design: Design) -> tuple[pandapowerNet, Rows]:
    """A copy of the case's network with the design in it. New lines stand open."""
    net, rows = copy.deepcopy(case.net), {}
    for asset in sorted(design, key=lambda each: (each.kind in LISTED, each)):
        rows[asset] = tuple(_put(net, asset, part, case.candidates) for part in asset.parts)
    return net, rows


def _put(net: pandapowerNet, asset: Asset, part: Part, candidates: pd.DataFrame) -> int:
    if part.investment.installation:
        return part.investment.installation.into(net)
    table, values = net[asset.element], dict(part.values)
    index = 1 + max([-1, *table.index, *(candidates.index if asset.element == "line" else ())])
    if not part.is_new:
        index = asset.place if part.reinforces is None else part.reinforces
        if asset.work and asset.number:  # a tie closes as one, so its circuits share a row
            values["parallel"] = table.parallel[index] + 1
    elif asset.kind == "line":
        index = asset.place
        values |= {end: candidates.at[index, end] for end in ENDS["line"]} | {"in_service": False}
    elif (old := part.reinforces) is not None:
        name = f"beside {element_name(net, asset.element, old)}"
        is_closed = bool(closed_branches(net, asset.element)[old])
        values = {**table.loc[old], **values, "name": name, "parallel": 1, "in_service": is_closed}
        values.pop("label", None)
    rows = table.to_dict("index")
    rows[index] = {**rows.get(index, {}), **values}
    columns = list(dict.fromkeys([*table.columns, *values]))
    changed = pd.DataFrame(rows.values(), list(rows), columns)
    for name, kind in table.dtypes.items():
        # A blank column of numbers may get text, and one of whole numbers a blank.
        if kind.kind == "O" or (kind.kind != "f" and changed[name].notna().all()):
            changed[name] = changed[name].astype(kind)
    net[asset.element] = changed
    return int(index)
