"""Which series each load, generator and storage unit follows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from feederplan.errors import Finding, InputError, input_error
from feederplan.phrases import listed
from feederplan.reading.profiles.series_files import Block
from feederplan.reading.profiles.series_names import SeriesName, name_key
from feederplan.reading.tables.lookup import lookup, texts_of
from feederplan.study.section import Id

PLURAL = {"load": "loads", "sgen": "generators", "storage": "storage units"}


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
                raise input_error(f"{both} are for the same elements", file=found[0].block.file)
            if found:
                return found[0]
        return None


@dataclass(frozen=True)
class Following:
    """The series of each element of one kind, by index. Elements without one are left out."""

    active: dict[int, Series]
    reactive: dict[int, Series]
    by_id: set[Series]  # those found by an element's id, name or bus, and not as a profile


def assign(
    kind: str, table: pd.DataFrame, directory: Directory, stated: Mapping[str, Iterable[Id]]
) -> Following:
    """The study's word comes first, then the element's `profile`, its id, name and bus."""
    ordered = _stated(kind, table, directory, stated)
    profiles = texts_of(table, "profile").combine_first(texts_of(table, "profile_mapping"))
    named = {index: name_key(text) for index, text in profiles.items()}
    taken = set(named.values())
    labels, names = texts_of(table, "label").to_dict(), texts_of(table, "name").to_dict()
    following = Following({}, {}, set())
    for index, bus in table.bus_label.items():
        own = (labels.get(index, str(index)), names.get(index, ""), f"bus {bus}")
        # Where profiles go by numbers, a number is not also an element's id.
        keys = [ordered.get(index), named.get(index)]
        keys += [key for key in map(name_key, own) if key not in taken]
        for key in (*filter(None, keys), ""):
            active, reactive = directory.find(kind, key), directory.find(kind, key, reactive=True)
            if reactive:
                following.reactive.setdefault(index, reactive)
            if active:
                following.active[index] = active
                if key in keys[2:]:
                    following.by_id.add(active)
                break
    return following


def _stated(
    kind: str, table: pd.DataFrame, directory: Directory, stated: Mapping[str, Iterable[Id]]
) -> dict[int, str]:
    ids, key = lookup(kind, table), f"profiles.{PLURAL[kind]}"
    chosen: dict[int, str] = {}
    faults = []
    for profile, elements in stated.items():
        if not directory.find(kind, name_key(profile)):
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
