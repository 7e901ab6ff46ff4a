"""What a stage must and may have, and the ordinary case that plans it so."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from feederplan.case import Case
from feederplan.commitments import Commitments
from feederplan.data_contracts.investment_kinds import KINDS
from feederplan.measures import MEASURES
from feederplan.measures.regulation import LOW_VOLTAGE_KV
from feederplan.stages.assets import (
    LISTED,
    SIZES,
    UPGRADES,
    WIRES,
    Asset,
    Design,
    Rows,
    whole,
    with_assets,
)
from feederplan.stages.timeline import table_of
from feederplan.study import Study
from feederplan.study.measure_tables import Capacitors, Placed
from feederplan.study.section import Ids, Section


@dataclass(frozen=True)
class Restriction:
    """A set of designs. By default, all that the study allows."""

    required: Design = frozenset()
    barred: Design = frozenset()
    closed: frozenset[str] = frozenset()  # kinds of which only the `pool` is allowed
    pool: Design = frozenset()

    @classmethod
    def exactly(cls, design: Design) -> Self:
        return cls(design, closed=frozenset(KINDS), pool=design)

    def allows(self, asset: Asset) -> bool:
        return asset not in self.barred and (asset.kind not in self.closed or asset in self.pool)

    def admits(self, design: Design) -> bool:
        return self.required <= design and all(map(self.allows, design))

    @property
    def is_empty(self) -> bool:
        types = {(each.work[:2], each.type_name) for each in self.required if each.work}
        return not self.admits(self.required) or len(types) > len(dict(types))

    def covers(self, other: "Restriction") -> bool:
        """Whether every design of the other is one of these."""
        return (
            self.required <= other.required
            and self.closed <= other.closed
            and not any(map(other.allows, self.barred))
            and all(self.allows(each) for each in other.pool if other.allows(each))
        )

    def requiring(self, assets: Iterable[Asset]) -> Self:
        return replace(self, required=self.required | whole(assets))

    def barring(self, asset: Asset) -> Self:
        return replace(self, barred=self.barred | {asset})

    def within(self, design: Design, kinds: frozenset[str]) -> Self:
        """Of these kinds, nothing but the design's wires and what is required."""
        offered = self.required | {each for each in design if each.is_wire}
        pool = {each for each in offered if each.kind in kinds and self.allows(each)}
        pool |= {each for each in self.pool if each.kind not in kinds}
        return replace(self, closed=self.closed | kinds, pool=frozenset(pool))


def at_prices(case: Case, factors: Mapping[str, float]) -> Case:
    """The case with a factor on the price of each kind of investment."""
    if all(factor == 1 for factor in factors.values()):
        return case
    study, catalogue = case.study, case.catalogue
    for kind in factors.keys() - {"line", *UPGRADES}:
        table, word = (
            getattr(study, table_of(kind)),
            LISTED[kind].price if kind in LISTED else "capex",
        )
        prices = {key: factors[kind] * value for key, value in table if word in key}
        study = _changed(study, table_of(kind), **prices)

    def scaled(table: pd.DataFrame, factor: float | pd.Series) -> pd.DataFrame:
        return table.assign(**{key: table[key] * factor for key in table if "capex" in key})

    upgrades = {element: factors.get(f"{element}_upgrade", 1.0) for element in ("line", "trafo")}
    own = catalogue.prices
    catalogue = replace(
        catalogue,
        lines=scaled(catalogue.lines, upgrades["line"]),
        transformers=scaled(catalogue.transformers, upgrades["trafo"]),
        prices=scaled(own, own.element.map(upgrades)) if len(own) else own,
    )
    candidates = scaled(case.candidates, factors.get("line", 1.0))
    return replace(case, study=study, catalogue=catalogue, candidates=candidates)


def restricted(case: Case, restriction: Restriction) -> tuple[Case, Rows]:
    """What is required is in its network, and only what is allowed can be added."""
    built, study = restriction.required, case.study
    net, rows = with_assets(case, built)
    new_lines = frozenset(each.place for each in built if each.kind == "line")
    commitments = Commitments(
        done=frozenset(each.work for each in built if each.work),
        barred=frozenset(each.work for each in restriction.barred if each.work),
        only={
            element: frozenset(each.work for each in restriction.pool if each.work)
            for element in ("line", "trafo")
            if f"{element}_upgrade" in restriction.closed
        },
        new_lines=new_lines,
        room=_room(study, built),
    )
    ids = case.candidates.index
    offered = [restriction.allows(Asset("line", "line", line)) for line in ids]
    candidates = case.candidates.loc[ids[offered].difference(list(new_lines))]
    if built:
        study = _with_wires(case, rows, new_lines)
    for kind in LISTED if study.regulators else ():
        study = _changed(study, table_of(kind), **_still_listed(case, kind, restriction))
    for kind in set(KINDS) - WIRES:
        if getattr(study, table_of(kind), None):
            study = _with_sites(study, kind, restriction)
    return replace(case, study=study, net=net, candidates=candidates, commitments=commitments), rows


def with_smaller(case: Case, units: Design, share: float) -> Case:
    """Only these units may be placed, at up to this share of their sizes."""
    study = case.study
    for kind in set(KINDS) - WIRES:
        if isinstance(getattr(study, table_of(kind), None), Placed):
            buses = tuple(sorted({each.place for each in units if each.kind == kind}))
            study = _changed(study, table_of(kind), buses=buses)
    room = {
        (unit.kind, name, unit.place): share * size
        for unit in units
        for name, size in zip(SIZES, unit.size, strict=True)
    }
    return replace(case, study=study, commitments=replace(case.commitments, room=room))


def _changed(study: Study, table: str, **keys: Any) -> Study:
    section: Section = getattr(study, table)
    return study.model_copy(update={table: section.model_copy(update=keys)})


def _listed(ids: Ids, *everything: Iterable[int]) -> tuple[int, ...]:
    named = (each for some in everything for each in some) if ids == "all" else ids
    return tuple(map(int, named))


def _with_wires(case: Case, rows: Rows, new_lines: frozenset[int]) -> Study:
    """A line that was built may be opened again, and a circuit is switched like its route."""
    study, net = case.study, case.net
    if study.upgrades:
        study = _changed(
            study,
            "upgrades",
            lines=_listed(study.upgrades.lines, net.line.index, case.candidates.index),
            transformers=_listed(study.upgrades.transformers, net.trafo.index),
        )
    if study.security and study.security.ties != "all":
        study = _changed(study, "security", ties=(*study.security.ties, *sorted(new_lines)))
    if study.lines:
        switchable = {*_listed(study.lines.switchable, net.line.index), *new_lines}
        for asset, ids in rows.items():
            if asset.kind == "line_upgrade" and asset.number and asset.place in switchable:
                switchable.update(ids)
        study = _changed(study, "lines", switchable=tuple(sorted(switchable)))
    return study


def _still_listed(case: Case, kind: str, restriction: Restriction) -> dict[str, tuple[int, ...]]:
    element, key, _ = LISTED[kind]
    low_voltage = case.net.trafo.index[case.net.trafo.vn_lv_kv < LOW_VOLTAGE_KV]
    everything = (
        [low_voltage] if element == "trafo" else [case.net.line.index, case.candidates.index]
    )
    ids = _listed(getattr(getattr(case.study, table_of(kind)), key), *everything)
    assets = (Asset(kind, "trafo", each) for each in ids)
    return {
        key: tuple(
            a.place for a in assets if restriction.allows(a) and a not in restriction.required
        )
    }


def _with_sites(study: Study, kind: str, restriction: Restriction) -> Study:
    """What stands is operated in any case, and counts against `max_sites`."""
    name = table_of(kind)
    table = getattr(study, name)
    if not isinstance(table, Placed):
        if kind not in restriction.closed:
            return study
        if hasattr(table, f"{kind}s"):  # the list of its places
            return _changed(study, name, **{f"{kind}s": ()})
        fewer = (getattr(measure.nothing_built(study), name) for measure in MEASURES)
        return study.model_copy(update={name: next((t for t in fewer if t != table), table)})
    if kind in restriction.closed:
        return _changed(study, name, max_sites=0)
    used = sorted({each.place for each in restriction.required if each.kind == kind})
    if not used or table.max_sites is None:
        return study
    if len(used) < table.max_sites:
        return _changed(study, name, max_sites=table.max_sites - len(used))
    return _changed(study, name, buses=tuple(used), max_sites=None)


def _room(study: Study, built: Design) -> dict[tuple[str, str, int], float]:
    """What the limits at a bus leave beside the units that stand there."""
    taken: Counter[tuple[str, str, int]] = Counter()
    for asset in built:
        if not asset.is_wire:
            sizes = zip(SIZES, asset.size, strict=True)
            taken.update({(asset.kind, name, asset.place): size for name, size in sizes})
    most = {key: _most_at_a_bus(getattr(study, table_of(key[0])), key[1]) for key in taken}
    return {key: max(top - taken[key], 0.0) for key, top in most.items() if top is not None}


def _most_at_a_bus(table: Section, size: str) -> float | None:
    if isinstance(table, Capacitors):
        return table.max_steps * table.step_kvar / 1e3
    return getattr(
        table, {"p_mw": "max_mw_per_bus", "e_mwh": "max_mwh_per_bus"}.get(size, ""), None
    )
