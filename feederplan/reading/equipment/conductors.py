"""A conductor's figures, as a catalogue or a list of candidates gives them."""

import numpy as np
import pandas as pd

from feederplan.files.units import UNITS, Header
from feederplan.reading.tables.table import Table

SPELLINGS = {
    "r_ohm_per_km": ("r", "resistance", "r1", "rac"),
    "x_ohm_per_km": ("x", "reactance", "x1", "xl"),
    "c_nf_per_km": ("c", "capacitance", "cd", "c1", "cb"),
    "max_i_ka": ("max_i", "i_max", "ampacity", "rating", "rated_current", "current", "i_nom", "i"),
}
IN_UNITS = {"r_ohm_per_km": "ohm", "x_ohm_per_km": "ohm", "c_nf_per_km": "nf"}


def read_conductors(
    table: Table, vn_kv: pd.Series | None, length_km: pd.Series | None = None
) -> pd.DataFrame:
    """NaN where the table gives nothing. With lengths, figures may be for the whole line."""
    figures = pd.DataFrame(np.nan, table.cells.index, list(SPELLINGS))
    for name, spellings in SPELLINGS.items():
        header = table.find(name, *spellings)
        if header is None:
            continue
        if name == "max_i_ka":
            figures[name] = _rating(table, header, vn_kv)
        elif length_km is not None and _base(header) == IN_UNITS[name]:
            figures[name] = table.quantity(header, IN_UNITS[name]) / length_km
        else:
            figures[name] = table.quantity(header, f"{IN_UNITS[name]}/km")
        table.refuse(figures[name] < 0, header, "{} is negative")
    return figures


def _base(header: Header) -> str | None:
    return UNITS[header.unit][0] if header.unit else None


def _rating(table: Table, header: Header, vn_kv: pd.Series | None) -> pd.Series:
    if _base(header) == "mva" and vn_kv is not None:
        return table.quantity(header, "mva") / (np.sqrt(3) * vn_kv)
    rating = table.quantity(header, "ka")
    # Larger figures, such as 99999, are placeholders for no rating.
    table.refuse(rating.between(10, 5000), header, "{} is beyond any line; is it in A?")
    return rating
