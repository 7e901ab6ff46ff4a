"""The AC Jacobian, rebuilt from Ybus and V. Only this module reads pandapower's internals."""

import copy
import warnings
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.grid.base_flow import run_pandapower
from feederplan.series import Realisation, in_service


@dataclass(frozen=True)
class Jacobian:
    """d(P, Q) / d(angle, magnitude) in MW and Mvar, with a 2 x 2 block for each pair of rows.

    A row is one of pandapower's internal buses. What a source or a voltage regulator holds fixed
    is not `free`, and its row and column are the identity's.
    """

    matrix: sparse.csc_array
    free: Bools  # rows x (angle, magnitude)
    row_of_bus: pd.Series  # supplied buses only; fused buses share a row


def jacobian_at(net: pp.pandapowerNet, moment: Realisation, share: float) -> Jacobian | None:
    """The Jacobian at a share of one period's powers, or None if they have no power flow."""
    loaded = _loaded(net, moment, share)
    try:
        with warnings.catch_warnings(action="ignore"):
            # Phase shifts do not move a radial network's magnitudes, and the DC start that they
            # call for fails on a line without reactance.
            run_pandapower(
                loaded,
                calculate_voltage_angles=False,
                init="flat",
                voltage_depend_loads=False,
                max_iteration=20,
                enforce_q_lims=False,
            )
    except pp.LoadflowNotConverged:
        return None
    buses = loaded.res_bus.vm_pu.dropna().index.sort_values()
    row_of_bus = pd.Series(loaded._pd2ppc_lookups["bus"][buses], buses)
    solved = loaded._ppc["internal"]
    if "V" not in solved:  # every bus is a source, so pandapower had nothing to solve
        rows = row_of_bus.max() + 1
        identity = sparse.eye_array(2 * rows, format="csc")
        return Jacobian(identity, np.zeros((rows, 2), bool), row_of_bus)
    free = np.zeros((len(solved["V"]), 2), bool)
    free[solved["pq"]] = True
    free[solved["pv"], 0] = True
    matrix = _derivatives(sparse.csr_array(solved["Ybus"]) * solved["baseMVA"], solved["V"])
    keep = sparse.diags_array(free.ravel().astype(float))
    matrix = keep @ matrix @ keep + sparse.diags_array((~free).ravel().astype(float))
    return Jacobian(sparse.csc_array(matrix), free, row_of_bus)


def _loaded(net: pp.pandapowerNet, moment: Realisation, share: float) -> pp.pandapowerNet:
    loaded = copy.copy(net)
    for name, table in net.items():
        # A network may carry a year of profiles, which a deep copy would take along.
        if isinstance(table, pd.DataFrame):
            loaded[name] = table.copy()
    loaded["user_pf_options"] = {}
    if "bank" in net.trafo:  # as in the planner's tree, since `near_inverse` needs one
        banks = in_service(net, "trafo").dropna(subset="bank").groupby("bank")
        for end in ("hv_bus", "lv_bus"):
            first = banks[end].transform("first")
            loaded.trafo.loc[first.index, end] = first
    for element, p_mw, q_mvar in (
        ("load", moment.load_p_mw, moment.load_q_mvar),
        ("sgen", moment.available_mw, moment.sgen_q_mvar),
        ("storage", moment.storage_p_mw, moment.storage_q_mvar),
    ):
        table = in_service(net, element)
        loaded[element] = table.assign(p_mw=p_mw[:, 0], q_mvar=q_mvar[:, 0], scaling=share)
    return loaded


def _derivatives(ybus: sparse.csr_array, voltage: Complexes) -> sparse.csr_array:
    """Differentiate S = V conj(Ybus V)."""
    own = sparse.diags_array(voltage * np.conj(ybus @ voltage))
    mutual = sparse.diags_array(voltage) @ (ybus @ sparse.diags_array(voltage)).conj()
    by_angle = 1j * (own - mutual)
    by_magnitude = (own + mutual) @ sparse.diags_array(1 / np.abs(voltage))
    parts = (by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag)
    corners = np.eye(4).reshape(4, 2, 2)
    return sum(sparse.kron(part, at, "csr") for part, at in zip(parts, corners, strict=True))


def near_inverse(jacobian: Jacobian) -> tuple[Ints, Ints, Floats]:
    """Rows, columns and 2 x 2 blocks of the inverse, on the diagonal and across each branch.

    A tree is eliminated without fill, so Takahashi's recurrence gives these in linear time.
    """
    blocks = sparse.bsr_array(jacobian.matrix, blocksize=(2, 2))
    size = len(jacobian.free)
    pattern = sparse.csr_array((np.ones(len(blocks.indices)), blocks.indices, blocks.indptr))
    rows = np.repeat(np.arange(size), np.diff(blocks.indptr))
    roots = np.unique(csgraph.connected_components(pattern)[1], return_index=True)[1]
    depth, parent, _ = csgraph.dijkstra(
        pattern, directed=False, indices=roots, return_predecessors=True, min_only=True
    )
    pivot, up, down = np.zeros((3, size, 2, 2))
    for target, chosen, place in (
        (pivot, rows == blocks.indices, rows),
        (up, parent[rows] == blocks.indices, rows),
        (down, parent[blocks.indices] == rows, blocks.indices),
    ):
        target[place[chosen]] = blocks.data[chosen]
    levels = np.split(np.argsort(depth), np.cumsum(np.bincount(depth.astype(int)))[:-1])[1:]
    for level in reversed(levels):
        np.subtract.at(pivot, parent[level], down[level] @ np.linalg.solve(pivot[level], up[level]))
    own = np.linalg.inv(pivot)
    up, down = -own @ up, -down @ own
    for level in levels:
        own[level] += up[level] @ own[parent[level]] @ down[level]
    every, lower = np.arange(size), np.flatnonzero(parent >= 0)
    upper = parent[lower]
    row, column = np.r_[every, lower, upper], np.r_[every, upper, lower]
    inverse = np.concatenate([own, up[lower] @ own[upper], own[upper] @ down[lower]])
    return row, column, inverse * jacobian.free[row, :, None] * jacobian.free[column, None, :]
