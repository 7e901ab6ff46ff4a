"""Rows that would be added up as loads, and may be something else."""

import json
import re

import pandas as pd

from feederplan.files.units import squeeze
from feederplan.phrases import listed
from feederplan.reading.networks.tabular.buses import SLACK
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.tables.accounting import is_harmless
from feederplan.reading.tables.vocabulary import element_of, is_consumer, is_two_faced, says_load

_CASE = re.compile("year|jahr|season|month|date|scenario|stage|case")


def require_known_kinds(sheet: Sheet, kinds: pd.Series) -> None:
    """Of the rows that would draw power: a generator that is taken for a load counts twice."""
    is_contrasted = any(map(says_load, kinds.unique()))
    for word in filter(None, kinds.unique()):
        is_other = is_contrasted and not element_of(word) and squeeze(word) not in SLACK
        if (is_other or (element_of(word) and is_two_faced(word))) and not is_consumer(word):
            key = f"network.values.{json.dumps(word, ensure_ascii=False)}"
            message = f'{word!r} may be a load or not; set {key} = "load" or "generator"'
            raise sheet.table.error(message, (kinds == word).idxmax(), sheet.header("type"))
    if sheet.role != "load" or sheet.headers("type") or sheet.is_mapped("type"):
        return
    for header in sheet.table.headers:
        if header not in sheet.headers("bus") and (is_harmless(header) or header.key == "customer"):
            texts = sheet.table.texts(header)[kinds.index]
            for word in (w for w in texts.unique() if element_of(w) and not is_two_faced(w)):
                key, text = "network.columns.load.type", json.dumps(header.text, ensure_ascii=False)
                message = (
                    f'{word!r} would be read as a load; set {key} = {text} if it is none, or ""'
                )
                raise sheet.table.error(message, (texts == word).idxmax(), header)


def require_one_case(sheet: Sheet, buses: pd.Series) -> None:
    """The same buses for each year or season are several cases, and no sum."""
    for header in (h for h in sheet.table.headers if _CASE.fullmatch(h.name)):
        cases = buses.groupby(sheet.table.texts(header)).agg(frozenset)
        if len(cases) > 1 and cases.nunique() == 1 and buses.nunique() > 1:
            said = f"has the same buses for each of {listed(cases.index)}; keep the rows of one"
            raise sheet.error(
                f"{said}, or, to add them up, {sheet.table.ignoring(header.text)}", header
            )
