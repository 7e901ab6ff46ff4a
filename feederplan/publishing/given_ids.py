"""A run's rows under the input's ids: three-winding transformers in place of their stars."""

import pandas as pd
from pandapower import pandapowerNet

from feederplan.grid.columns import label_of
from feederplan.grid.windings import star_points, tapped_windings, windings

_REFERENCES = (("element", "element_index", "label"), ("place", "place_index", "place_label"))


def without_stars(frame: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    """A row of a winding becomes its unit's, and one of a star point goes."""
    units = windings(net).unit
    if units.empty:
        return frame
    at_star = frame.filter(["bus", "injection_bus"]).isin(list(star_points(net))).any(axis=1)
    frame = frame[~at_star.to_numpy(bool)].reset_index(drop=True)
    for table, index, label in (names for names in _REFERENCES if names[0] in frame):
        rows = (frame[table] == "trafo") & frame[index].isin(units.index)
        frame.loc[rows, table] = "trafo3w"
        frame.loc[rows, index] = frame[index][rows].map(units)
        if label in frame:
            labels = {unit: label_of(net, "trafo3w", unit) for unit in units}
            frame[label] = frame[label].mask(rows, frame[index].map(labels))
    return frame


def with_stars(setpoints: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    """Published setpoints, with the tap of each three-winding transformer at its winding."""
    rows = setpoints.element == "trafo3w"
    if not rows.any():
        return setpoints
    winding = {unit: index for index, unit in tapped_windings(net).items()}
    return setpoints.assign(
        element=setpoints.element.mask(rows, "trafo"),
        element_index=setpoints.element_index.mask(rows, setpoints.element_index.map(winding)),
    )
