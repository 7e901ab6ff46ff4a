"""The input's text ids, beside the numbers that stand for them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower import pandapowerNet


def labels(
    net: pandapowerNet, element: str, index: Iterable[int], column: str = "label"
) -> NDArray[np.object_]:
    """The text in this column for each id, or None."""
    table = net[element]
    texts = np.full(len(table) + 1, None, object)  # the last is for an id that is not there
    if column in table:
        texts[:-1] = [None if pd.isna(text) else str(text) for text in table[column]]
    return texts[table.index.get_indexer(pd.Index(index))]


def with_labels(frame: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    """The frame with a label for each of its buses and elements."""
    added = {
        f"{column}_label": labels(net, "bus", frame[column])
        for column in ("bus", "injection_bus")
        if column in frame
    }
    if "element" in frame and "label" not in frame:
        added["label"] = np.full(len(frame), None, object)
        for element, rows in frame.groupby("element").indices.items():
            added["label"][rows] = labels(net, element, frame.element_index.iloc[rows])
    return frame.assign(**added) if added else frame
