"""The ids that a user writes, and the indices of the network's tables. Text ids are in `label`."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from feederplan.files.spelling import did_you_mean
from feederplan.files.units import Header
from feederplan.reading.tables.table import Table, cell_text, parse_id


@dataclass(frozen=True)
class Lookup:
    """An id is an element's `label` where the input had text ids, else its index or its name."""

    element: str
    exact: dict[Hashable, int]
    folded: dict[str, int]

    def get(self, given: int | str | None) -> int | None:
        if given is None:
            return None
        text = str(given).strip()
        return self.exact.get(parse_id(text), self.folded.get(text.casefold()))

    def column(self, table: Table, header: Header) -> pd.Series:
        """The indices that a column of a table names."""
        found = pd.Series(
            [self.get(given) for given in table.ids(header)], table.cells.index, object
        )
        if found.isna().any():
            unknown = table.texts(header)[found.isna()]
            hint = did_you_mean(unknown.iloc[0], self.exact) if unknown.nunique() == 1 else ""
            table.refuse(found.isna(), header, f"the network has no {self.element} {{}}{hint}")
        return found.astype(int)


def texts_of(table: pd.DataFrame, column: str) -> pd.Series:
    """The filled cells of an optional column, as text."""
    cells = table[column].dropna() if column in table else pd.Series([], dtype=object)
    texts = cells.map(cell_text).astype(object)
    return texts[texts != ""]


def lookup(element: str, table: pd.DataFrame) -> Lookup:
    labels, names = texts_of(table, "label"), texts_of(table, "name")
    exact: dict[Hashable, int] = {parse_id(text): int(i) for i, text in labels.items()}
    # Where some labels are numbers, a number never means an index.
    numbered = any(isinstance(label, int) for label in exact)
    unlabelled = table.index.difference(labels.index) if numbered else table.index
    exact = {**{int(index): int(index) for index in unlabelled}, **exact}
    folded: dict[str, int] = {}
    for texts in (names, labels):
        unique = texts.map(str.casefold).drop_duplicates(keep=False)
        folded |= {text: int(i) for i, text in unique.items() if not text.isdigit()}
    return Lookup(element, exact, folded)
