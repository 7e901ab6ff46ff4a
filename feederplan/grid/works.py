"""The ways in which a catalogue can strengthen branches, and their prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.case import Case
from feederplan.grid.branches import ELEMENTS, ENDS, Branches, two_ports
from feederplan.grid.columns import flags, numbers

# What a type sets. A new transformer keeps the windings and taps of the old one, so that units
# side by side drive no current round each other.
LINK_KM = 1e-6
TYPE_COLUMNS = {
    "line": ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka", "type"],
    "trafo": ["sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"],
}
STEPS = pd.DataFrame(
    [(True, 0), (False, 1), (True, 1), (False, 2), (True, 2)], columns=["replaces", "added"]
)
VOLTAGE_MATCH = 0.12  # a transformer suits a bus within this share of its rated voltage


@dataclass(frozen=True)
class Workshop:
    """Strengthens the lines, or the transformers, among the parts of some branches.

    A recipe is a row of `node`, `type_name`, `replaces` (the old units) and `added` (more units).
    A work is one row of the network that a recipe changes or adds.
    """

    case: Case
    net: pandapowerNet
    element: str
    parts: Branches
    part_node: Ints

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
        settings = self.case.study.upgrades
        assert settings is not None
        allowed = settings.lines if self.element == "line" else settings.transformers
        here = self.parts.kind == ELEMENTS.index(self.element)
        if allowed != "all":
            here &= np.isin(self.parts.index, allowed)
        table = self.net[self.element].loc[self.parts.index[here]]
        bus_kv = [self.net.bus.vn_kv.loc[table[end]].to_numpy(float) for end in ENDS[self.element]]
        units = pd.DataFrame(
            {
                "node": self.part_node[here],
                "part": np.flatnonzero(here),
                "element_index": table.index,
                "is_old": table.index.isin(self.case.net[self.element].index),
                "length_km": numbers(table, "length_km", 1.0),
                "parallel": numbers(table, "parallel", 1.0).astype(int),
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
        traits = first[["is_old", "parallel", "from_kv", "to_kv"]].assign(
            special=np.where(is_special, first.index, -1),
            **{name: numbers(table, name, -1.0) for name in ("df", *_sizes(self.element))},
        )
        keys = [traits[name] for name in traits]
        return first.index.to_series().groupby(keys).transform("first")

    def recipes(self, units: pd.DataFrame) -> pd.DataFrame:
        """Every step with every type of the right voltage."""
        nodes = units.groupby("node").agg({"from_kv": "first", "to_kv": "first", "is_old": "any"})
        rows, types = np.nonzero(self._suits(nodes.from_kv.to_numpy(), nodes.to_kv.to_numpy()))
        pairs = nodes.iloc[rows].reset_index().assign(type_name=self.types.index[types])
        recipes = pairs.merge(STEPS, how="cross").query("is_old or not replaces")
        return recipes[["node", "type_name", "replaces", "added"]].reset_index(drop=True)

    def works(self, units: pd.DataFrame, recipes: pd.DataFrame) -> pd.DataFrame:
        """With `option`, the recipe's row, and the values that the network's row gets."""
        recipes = recipes.assign(option=np.arange(len(recipes)))
        replaced = recipes[recipes.replaces].merge(units[units.is_old], on="node")
        added = recipes[recipes.added > 0].merge(units.drop_duplicates("node"), on="node")
        works = pd.concat([replaced, added.assign(replaces=False, parallel=added.added)])
        works = works.sort_values("option", kind="stable", ignore_index=True)
        chosen = self.types.loc[works.type_name].set_axis(works.index)
        kept = ["option", "part", "element_index", "replaces", "type_name", "parallel"]
        capex = works.parallel * self._unit_capex(works, chosen)
        values = chosen[TYPE_COLUMNS[self.element]]
        if self.element == "line":
            # A link of no length keeps the reactance without which pandapower cannot solve it.
            own = self.net.line.x_ohm_per_km.loc[works.element_index].to_numpy() * works.parallel
            is_link = works.length_km < LINK_KM
            values = values.assign(x_ohm_per_km=values.x_ohm_per_km.mask(is_link, 2 * own))
        return works[kept].assign(element=self.element, capex=capex).join(values)

    def new_parts(self, works: pd.DataFrame) -> Branches:
        """The part that each work makes. One that is added has the index -1."""
        values = {name: works[name].to_numpy() for name in ("parallel", *_sizes(self.element))}
        table = self.net[self.element].loc[works.element_index].assign(**values)
        old = self.parts.take(works.part.to_numpy(int))
        ports = two_ports(self.net, self.element, table).turned(old.is_turned)
        index = np.where(works.replaces, old.index, -1)
        return Branches(old.kind, index, old.tap, old.is_turned, ports)

    def _suits(self, from_kv: Floats, to_kv: Floats) -> Bools:
        """Branches by types."""
        from_kv, to_kv = from_kv[:, None], to_kv[:, None]
        if self.element == "line":
            lowest = numbers(self.types, "vn_kv_min", 0.0)
            return (lowest <= from_kv) & (from_kv <= numbers(self.types, "vn_kv_max", np.inf))
        high = np.isclose(from_kv, numbers(self.types, "vn_hv_kv"), rtol=VOLTAGE_MATCH)
        return high & np.isclose(to_kv, numbers(self.types, "vn_lv_kv"), rtol=VOLTAGE_MATCH)

    def _unit_capex(self, works: pd.DataFrame, types: pd.DataFrame) -> Floats:
        """An element's own price for the type, else its price for any type, else the list's."""
        if self.element == "line":
            per_km = np.where(works.replaces, types.replace_capex_per_km, types.capex_per_km)
            capex = per_km * works.length_km.to_numpy()
        else:
            capex = types.capex.to_numpy(float)
        own = {
            (index, None if pd.isna(name) else name): price
            for _, index, name, price in self.prices.itertuples(index=False)
        }
        asked = zip(works.element_index, works.type_name, capex, strict=True)
        return np.array(
            [own.get((one, name), own.get((one, None), listed)) for one, name, listed in asked],
            float,
        )


def _sizes(element: str) -> list[str]:
    return [column for column in TYPE_COLUMNS[element] if column != "type"]
