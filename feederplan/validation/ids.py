"""The input's own ids, for messages. A table with text ids keeps them in its column `label`."""

import numpy as np
import pandas as pd


def user_ids(table: pd.DataFrame) -> pd.Series:
    """For each index of the table, the id that the input gave the row."""
    ids = table.index.to_series()
    return table.label.where(table.label.notna(), ids) if "label" in table else ids


def plain(value: object) -> int | str:
    """An id as JSON can hold it."""
    return int(value) if isinstance(value, int | np.integer) else str(value)
