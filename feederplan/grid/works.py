"""The ways in which a catalogue can strengthen branches, and their prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.case import Case
from feederplan.commitments import TWIN
from feederplan.grid.branches import ELEMENTS, ENDS, Branches, two_ports
from feederplan.grid.columns import flags, numbers, one_of
from feederplan.study.measure_tables import Upgrades

LINK_KM = 1e-6  # a shorter line is a link of no length
# What a type sets. A new transformer keeps the windings and taps of the old one, so that units
# in parallel drive no current round each other.
TYPE_COLUMNS = {
    "line": ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka", "type"],
    "trafo": ["sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"],
}
MOST_ADDED = 2  # units beside a transformer, and circuits on a route without `max_circuits`
VOLTAGE_MATCH = 0.12  # a transformer suits a bus within this share of its rated voltage


@dataclass(frozen=True)
class Workshop:
    """Strengthens the lines, or the transformers, among the parts of some branches.

    A recipe is a row of `node`, `type_name`, `replaces` (the old units), `added` (more units) and
    `is_twin` (they are like the old one, and only priced as the type).
    A work is one row of the network that a recipe changes or adds.
    """

    case: Case
    net: pandapowerNet
    element: str
    parts: Branches
    part_node: Ints

    @property
    def settings(self) -> Upgrades:
        assert self.case.study.upgrades is not None
        return self.case.study.upgrades

    @property
    def types(self) -> pd.DataFrame:
        catalogue = self.case.catalogue
        return catalogue.lines if self.element == "line" else catalogue.transformers

    @property
    def prices(self) -> pd.DataFrame:
        prices = self.case.catalogue.prices
        prices = prices.reindex(columns=["element", "element_index", "type", "capex"])
        return prices[prices.element == self.element]

    def units(self) -> pd.DataFrame:
        """The parts that the study lets us work on, the shortest of each branch first."""
        allowed = self.settings.lines if self.element == "line" else self.settings.transformers
        here = self.parts.kind == ELEMENTS.index(self.element)
        if allowed != "all":
            here &= np.isin(self.parts.index, allowed)
        table = self.net[self.element].loc[self.parts.index[here]]
        bus_kv = [self.net.bus.vn_kv.loc[table[end]].to_numpy(float) for end in ENDS[self.element]]
        given = self.case.net[self.element].index
        if self.element == "line":
            given = given.difference(list(self.case.commitments.new_lines))
        units = pd.DataFrame(
            {
                "node": self.part_node[here],
                "part": np.flatnonzero(here),
                "element_index": table.index,
                "is_old": table.index.isin(given),
                "length_km": numbers(table, "length_km", 1.0),
                "parallel": numbers(table, "parallel", 1.0).astype(int),
                "is_overhead": one_of(table, "type", "ol"),
                "is_cable": one_of(table, "type", "cs"),
                "from_kv": bus_kv[0],
                "to_kv": bus_kv[1],
            }
        )
        # A characteristic would overrule the new type's impedance.
        units = units[~flags(table, "tap_dependency_table")]
        return units.sort_values(["node", "length_km"], kind="stable")

    def models(self, units: pd.DataFrame) -> pd.Series:
        """For each node, the first that differs from it in length only, and so ranks alike."""
        first = units.drop_duplicates("node").set_index("node")
        table = self.net[self.element].loc[first.element_index]
        is_special = np.bincount(self.part_node)[first.index] > 1
        is_special |= first.element_index.isin(self.prices.element_index) | (first.length_km <= 0)
        is_special |= first.element_index.isin(self.case.commitments.routes(self.element))
        traits = first[
            ["is_old", "is_overhead", "is_cable", "parallel", "from_kv", "to_kv"]
        ].assign(
            special=np.where(is_special, first.index, -1),
            **{name: numbers(table, name, -1.0) for name in ("df", *_sizes(self.element))},
        )
        keys = [traits[name] for name in traits]
        return first.index.to_series().groupby(keys).transform("first")

    def recipes(self, units: pd.DataFrame) -> pd.DataFrame:
        """Every way that the study allows, with every type that suits."""
        first = units.drop_duplicates("node").set_index("node")
        nodes = first.assign(
            is_old=units.groupby("node").is_old.any(), room=self._room(first.index)
        )
        rows, types = np.nonzero(self._suits(first))
        pairs = nodes.iloc[rows].reset_index().assign(type_name=self.types.index[types])
        allowed, counts = self.settings.options, range(nodes.room.max() + 1)
        steps = [
            (replaces, added, False)
            for replaces in ((False, True) if "replace" in allowed else (False,))
            for added in (counts if "add" in allowed else [0])
            if replaces or added
        ]
        columns = {"replaces": bool, "added": int, "is_twin": bool}
        ways = pd.DataFrame(steps, columns=list(columns)).astype(columns)
        recipes = pairs.merge(ways, how="cross")
        if "twin" in allowed:
            ways = pd.DataFrame({"replaces": False, "added": counts[1:], "is_twin": True})
            recipes = pd.concat([recipes, self._twins(nodes, pairs).merge(ways, how="cross")])
        recipes = recipes.astype(columns).query("(is_old or not replaces) and added <= room")
        recipes = recipes[self._permitted(recipes)]
        return recipes[["node", "type_name", *columns]].reset_index(drop=True)

    def works(self, units: pd.DataFrame, recipes: pd.DataFrame) -> pd.DataFrame:
        """With `option`, the recipe's row, and the values that the network's row gets."""
        recipes = recipes.assign(option=np.arange(len(recipes)))
        replaced = recipes[recipes.replaces].merge(units[units.is_old], on="node")
        added = recipes[recipes.added > 0].merge(units.drop_duplicates("node"), on="node")
        works = pd.concat([replaced, added.assign(replaces=False, parallel=added.added)])
        works = works.sort_values("option", kind="stable", ignore_index=True)
        chosen = self.types.reindex(works.type_name).set_axis(works.index)
        old = self.net[self.element].loc[works.element_index].set_axis(works.index)
        columns = TYPE_COLUMNS[self.element]
        values = chosen[columns].mask(works.is_twin, old.reindex(columns=columns), axis=0)
        is_restrung = np.zeros(len(works), bool)
        if self.element == "line":
            # A link of no length keeps the reactance without which pandapower cannot solve it.
            own, is_link = old.x_ohm_per_km * works.parallel, works.length_km < LINK_KM
            values = values.assign(x_ohm_per_km=values.x_ohm_per_km.mask(is_link, 2 * own))
            is_light = old.r_ohm_per_km <= self.settings.restring_ratio * chosen.r_ohm_per_km
            is_restrung = (works.is_overhead & (chosen["type"] == "ol") & is_light).to_numpy(bool)
        kept = ["option", "part", "element_index", "replaces", "is_twin", "type_name", "parallel"]
        route = works.node.map(units.groupby("node").element_index.first())
        unit, trench = self._unit_prices(works, chosen, is_restrung)
        # A trench that the commitments have dug counts as shared, so that a bound covers both
        # works at once.
        dug = [work.route for work in self.case.commitments.done if work.element == self.element]
        digs = ~(works.option.duplicated() | route.isin(dug))
        capex = works.parallel * (unit - trench) + digs * trench
        prices = {"capex": capex, "unit_capex": unit, "trench_capex": trench}
        verb = np.where(is_restrung, "Restring", "Replace")
        return (
            works[kept].assign(element=self.element, route=route, verb=verb, **prices).join(values)
        )

    def new_parts(self, works: pd.DataFrame) -> Branches:
        """The part that each work makes. One that is added has the index -1."""
        values = {name: works[name].to_numpy() for name in ("parallel", *_sizes(self.element))}
        table = self.net[self.element].loc[works.element_index].assign(**values)
        old = self.parts.take(works.part.to_numpy(int))
        ports = two_ports(self.net, self.element, table).turned(old.is_turned)
        index = np.where(works.replaces, old.index, -1)
        return Branches(old.kind, index, old.tap, old.is_turned, ports)

    def _permitted(self, recipes: pd.DataFrame) -> Bools:
        """Which recipes the other stages of a plan leave open."""
        settled = self.case.commitments
        if not (settled.routes(self.element) or self.element in settled.only):
            return np.ones(len(recipes), bool)
        most = self.settings.max_circuits if self.element == "line" else None

        def permits(recipe: Any) -> bool:
            name = TWIN if recipe.is_twin else recipe.type_name
            route, room = int(recipe.element_index), most - 1 if most else MOST_ADDED
            steps = settled.steps(self.element, route, name, recipe.replaces, recipe.added)
            return all(settled.permits(step) and step.circuit <= room for step in steps)

        return np.fromiter(map(permits, recipes.itertuples()), bool)

    def _room(self, nodes: pd.Index) -> Ints:
        """How many units may be added at each node."""
        if self.element != "line" or self.settings.max_circuits is None:
            return np.full(len(nodes), MOST_ADDED)
        is_line = self.parts.kind == ELEMENTS.index("line")
        parallel = numbers(self.net.line.loc[self.parts.index[is_line]], "parallel", 1.0)
        circuits = np.bincount(self.part_node[is_line], parallel)[nodes].astype(int)
        return (self.settings.max_circuits - circuits).clip(0)

    def _suits(self, units: pd.DataFrame) -> Bools:
        """Units by types: of the right voltage, and of the route's kind if that is to stay."""
        from_kv, to_kv = units.from_kv.to_numpy()[:, None], units.to_kv.to_numpy()[:, None]
        if self.element != "line":
            high = np.isclose(from_kv, numbers(self.types, "vn_hv_kv"), rtol=VOLTAGE_MATCH)
            return high & np.isclose(to_kv, numbers(self.types, "vn_lv_kv"), rtol=VOLTAGE_MATCH)
        lowest = numbers(self.types, "vn_kv_min", 0.0)
        highest = numbers(self.types, "vn_kv_max", np.inf)
        fits = (lowest <= from_kv) & (from_kv <= highest)
        same = fits & (units.is_overhead.to_numpy()[:, None] == one_of(self.types, "type", "ol"))
        # With no type of its own kind a route may change, but a known cable stays in the ground.
        may_change = ~same.any(axis=1) & ~units.is_cable.to_numpy()
        return np.where(may_change[:, None] | (not self.settings.keep_kind), fits, same)

    def _twins(self, nodes: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
        """Each node with the type whose price its twin has: the smallest that is as strong."""
        rating = "max_i_ka" if self.element == "line" else "sn_mva"
        own = self.net[self.element][rating].loc[pairs.element_index].to_numpy(float)
        offered = self.types[rating].loc[pairs.type_name].to_numpy(float)
        ranked = pairs.assign(is_weaker=offered < own, apart=np.abs(offered - own))
        nearest = ranked.sort_values(["is_weaker", "apart"]).drop_duplicates("node")
        twins = nodes.assign(type_name=nearest.set_index("node").type_name).reset_index()
        own_price = self.prices.element_index[self.prices["type"].isna()]
        return twins[twins.type_name.notna() | twins.element_index.isin(own_price)]

    def _unit_prices(
        self, works: pd.DataFrame, types: pd.DataFrame, is_restrung: Bools
    ) -> tuple[Floats, Floats]:
        """Of one unit, and the part of that for a trench.

        An element's own price for the type, else its price for any type, else the list's.
        """
        prices = {
            (index, None if pd.isna(name) else name): price
            for _, index, name, price in self.prices.itertuples(index=False)
        }
        asked = zip(works.element_index, works.type_name.mask(works.is_twin, ""), strict=True)
        own = np.array([prices.get(key, prices.get((key[0], None))) for key in asked], float)
        if self.element != "line":
            return np.where(np.isnan(own), types.capex.to_numpy(float), own), np.zeros(len(own))
        # A route that changes its kind, or outgrows its poles, is built anew.
        is_cable = one_of(types, "type", "cs")
        is_reused = works.replaces & (is_restrung | (is_cable & ~works.is_overhead))
        per_km = np.where(is_reused, types.replace_capex_per_km, types.capex_per_km).astype(float)
        trench = np.minimum(numbers(types, "trench_capex_per_km", 0.0) * is_cable, per_km)
        km, is_listed = works.length_km.to_numpy(), np.isnan(own)
        return np.where(is_listed, per_km * km, own), is_listed * trench * km


def _sizes(element: str) -> list[str]:
    return [column for column in TYPE_COLUMNS[element] if column != "type"]
