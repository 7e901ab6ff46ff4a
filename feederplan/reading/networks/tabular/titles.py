"""What the name of a file or sheet says of its table."""

import re
from pathlib import PurePosixPath

from feederplan.files.units import words
from feederplan.reading.tables.table import Table

# Tried in order on the words of a name.
_NAMES = {
    "other": (
        r"candidates?|scenarios?|profiles?|results?|res|comparison|growth|prices?|connections?"
        r"|optimum|solutions?|catalogues?|catalogs?"
    ),
    "trafo": r"trafos?|transformers?|transformatoren|xfmrs?",
    "switch": r"switch(es)?|breakers?|schalter",
    "shunt": r"shunts?|capacitors?",
    "source": r"sources?|slack|ext|extgrid|infeeds?",
    "storage": r"storages?|batter(y|ies)|bess",
    "sgen": r"s?gens?|generators?|generation|pv|solar|wind|chp|hydro|dgs?|ders?|machines?|erzeuger",
    "load": r"loads?|loaddata|demands?|consumers?|customers?|lasten",
    "bus": r"bus|buses|busses|busdata|busbars?|nodes?|knoten",
}
_DEFAULT_SHEET = re.compile(r"(sheet|tabelle|feuil|hoja|foglio|blad|ark|planilha|data) ?\d*", re.I)


def title(table: Table) -> str:
    """The sheet's name, unless that is a spreadsheet's default."""
    is_named = table.sheet and not _DEFAULT_SHEET.fullmatch(table.sheet)
    return str(table.sheet) if is_named else PurePosixPath(table.file).stem


def role_by_name(name: str) -> str | None:
    """A role, or `other` for what is known to be no part of today's network."""
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", name))
    hints = (role for role, names in _NAMES.items() if any(re.fullmatch(names, w) for w in parts))
    return next(hints, None)


def is_series(table: Table) -> bool:
    names = ("time", "timestamp", "datetime", "date time", "hour", "time step", "snapshot")
    return bool(table.find_all(*names))
