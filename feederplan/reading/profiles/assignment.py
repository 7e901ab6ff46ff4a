"""Which series each load, generator and storage unit follows."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from feederplan.errors import Finding, InputError, input_error
from feederplan.phrases import listed
from feederplan.reading.profiles.series_files import Block
from feederplan.reading.profiles.series_names import SeriesName, name_key
from feederplan.reading.profiles.stamps import DAY_S
from feederplan.reading.tables.accounting import ignoring
from feederplan.reading.tables.lookup import lookup, texts_of
from feederplan.reading.tables.vocabulary import technology
from feederplan.study.section import Id

PLURAL = {"load": "loads", "sgen": "generators", "storage": "storage units"}
CONSTANT = "constant"


@dataclass(frozen=True)
class Series:
    """One column of a block."""

    block: Block
    column: int

    @property
    def name(self) -> SeriesName:
        return self.block.names[self.column]

    @property
    def is_general(self) -> bool:
        """Whether it is for all elements of its kind."""
        return not self.name.name

    @property
    def is_sunshine(self) -> bool:
        """By its name. Steps without dates that are lit at midnight are planning cases."""
        block = self.block
        if technology(self.name.text) != "solar" and block.key != "profiles.pv":
            return False
        starts = block.clock.starts
        at_midnight = (starts % DAY_S == 0) | ((starts + block.clock.step_s) % DAY_S == 0)
        values = block.values[:, self.column]
        return block.dated or values[at_midnight].max(initial=0) <= values.max() / 2

    def finding(self, severity: Literal["error", "warning", "info"], message: str) -> Finding:
        return Finding(severity, message, column=self.name.text, file=self.block.file)


class Directory:
    """Series by the kind of element, the name and the quantity that their headers spell."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.series = [Series(block, i) for block in blocks for i in range(len(block.names))]
        self._named: dict[tuple[str | None, str, bool], list[Series]] = {}
        for series in self.series:
            name = series.name
            keys = {(name.kind, name.name)}
            if name.whole:  # a profile called `PV3` or `solar` may serve any kind
                keys.add((None if name.whole != name.name else name.kind, name.whole))
            for kind, text in keys:
                self._named.setdefault((kind, text, name.reactive), []).append(series)

    def find(self, kind: str, name: str, reactive: bool = False) -> Series | None:
        """The name `""` finds the series for all elements of the kind."""
        for owner in (kind, None) if name else (kind,):
            found = self._named.get((owner, name, reactive), [])
            # A file for one kind overrules the file for all.
            found = [series for series in found if series.block.key != "profiles"] or found
            if len(found) > 1:
                both = " and ".join(repr(series.name.text) for series in found[:2])
                advice = ignoring(found[1].name.text, found[1].block.key)
                message = f"{both} are for the same elements; rename one, or {advice}"
                raise input_error(message, file=found[1].block.file)
            if found:
                return found[0]
        return None

    def of_technology(self, name: str) -> Series | None:
        """The one series whose header names this kind of generator, and no single plant."""
        found = [
            series
            for series in self.series
            if technology(series.name.text) == name and not series.name.reactive
            if not re.search(r"\d", series.name.whole)
        ]
        return self.find("sgen", name) or (found[0] if len(found) == 1 else None)


@dataclass(frozen=True)
class Following:
    """The series of each element of one kind, by index. Elements without one are left out."""

    active: dict[int, Series] = field(default_factory=dict)
    reactive: dict[int, Series] = field(default_factory=dict)
    by_id: set[Series] = field(default_factory=set)  # found by an element's id, name or bus
    by_kind: set[Series] = field(default_factory=set)  # for all generators of one kind
    by_profile: set[int] = field(default_factory=set)  # elements whose series is named for them
    constant: set[int] = field(default_factory=set)  # as the study says
    unmatched: set[int] = field(default_factory=set)  # generators that only the sun is there for


def kind_of(sgens: pd.DataFrame) -> pd.Series:
    """The technology of each generator by its `type`, or else by its name; `""` if unknown."""
    kinds = pd.Series("", sgens.index, object)
    for column in ("name", "type"):
        texts = texts_of(sgens, column)
        found = texts.map({text: technology(text) for text in texts.unique()}).dropna()
        found = found[found != "thermal"] if column == "name" else found  # as in `Gas Street`
        kinds.loc[found.index] = found
    return kinds


def assign(
    kind: str,
    table: pd.DataFrame,
    directory: Directory,
    stated: Mapping[str, Iterable[Id]],
    by_kind: Mapping[str, str] | None = None,
) -> Following:
    """The study's word comes first, then the element's `profile`, its id, name, bus and kind."""
    ordered = _stated(kind, table, directory, stated)
    profiles = texts_of(table, "profile").combine_first(texts_of(table, "profile_mapping"))
    named = {index: name_key(text) for index, text in profiles.items()}
    taken = set(named.values())
    labels, names = texts_of(table, "label").to_dict(), texts_of(table, "name").to_dict()
    following = Following()
    for index, bus in table.bus_label.items():
        own = (labels.get(index, str(index)), names.get(index, ""), f"bus {bus}")
        # Where profiles go by numbers, a number is not also an element's id.
        keys = [ordered.get(index), named.get(index)]
        keys += [key for key in map(name_key, own) if key not in taken]
        if keys[0] == CONSTANT and not directory.find(kind, CONSTANT):
            following.constant.add(index)
            continue
        for key in (*filter(None, keys), ""):
            active, reactive = directory.find(kind, key), directory.find(kind, key, reactive=True)
            if reactive:
                following.reactive.setdefault(index, reactive)
            if active:
                following.active[index] = active
                if key in keys[2:]:
                    following.by_id.add(active)
                elif key:
                    following.by_profile.add(index)
                break
    if by_kind is not None:
        _follow_kinds(table, directory, by_kind, following)
    return following


def _follow_kinds(
    sgens: pd.DataFrame, directory: Directory, stated: Mapping[str, str], following: Following
) -> None:
    """For the generators that have no series of their own."""
    given = {name_key(kind): name_key(profile) for kind, profile in stated.items()}
    for profile in set(given.values()) - {CONSTANT}:
        if not _named(directory, profile):
            present = listed(series.name.text for series in directory.series)
            raise input_error(f"profiles.kinds: there is no series {profile!r}, only {present}")
    own = {index for index, series in following.active.items() if not series.is_general}
    sgens = sgens.drop([*(own | following.by_profile | following.constant)])
    types = texts_of(sgens, "type").map(name_key).reindex(sgens.index, fill_value="")
    for (written, kind), members in sgens.groupby([types, kind_of(sgens)]).groups.items():
        chosen = given.get(written, given.get(kind))
        if chosen:
            series = _named(directory, chosen)
        else:
            series = directory.find("sgen", written) if written else None
            series = series or (directory.of_technology(kind) if kind else None)
            series = None if series in following.by_id else series
        for index in members:
            general = following.active.get(index)
            if chosen == CONSTANT:
                following.active.pop(index, None)
                following.constant.add(index)
            elif series:
                following.active[index] = series
                following.by_kind.add(series)
                following.by_profile.update([index] if series.is_general and chosen else [])
            elif kind not in ("", "solar") and general and general.is_sunshine:
                del following.active[index]
                following.unmatched.add(index)


def _named(directory: Directory, profile: str) -> Series | None:
    return directory.find("sgen", profile) or directory.find("load", profile)


def _stated(
    kind: str, table: pd.DataFrame, directory: Directory, stated: Mapping[str, Iterable[Id]]
) -> dict[int, str]:
    ids, key = lookup(kind, table), f"profiles.{PLURAL[kind]}"
    chosen: dict[int, str] = {}
    faults = []
    for profile, elements in stated.items():
        if name_key(profile) != CONSTANT and not directory.find(kind, name_key(profile)):
            present = listed(series.name.text for series in directory.series)
            faults.append(f"{key}: there is no profile {profile!r}, only {present}")
        for given in elements:
            index = ids.get(given)
            if index is None:
                faults.append(f"{key}.{profile}: the network has no {kind} {given!r}")
            elif chosen.setdefault(index, name_key(profile)) != name_key(profile):
                faults.append(f"{key}: {kind} {given!r} has two profiles")
    if faults:
        raise InputError(Finding("error", fault) for fault in faults)
    return chosen
