"""How each voltage answers an injection, at the forecast's highest and lowest net load."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.sparse.linalg import LinearOperator, SuperLU, splu

from feederplan.arrays import Floats
from feederplan.case import Case
from feederplan.errors import Finding, input_error
from feederplan.partition.distances import Positions, sketch
from feederplan.partition.jacobian import Jacobian, jacobian_at, near_inverse
from feederplan.runner import Runner
from feederplan.series import Periods, Realisation, forecast

ALL_PAIRS_UP_TO = 250  # buses
FORECAST_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.1, 0.0)


@dataclass(frozen=True)
class OperatingPoint:
    """A period of the forecast, with all its powers times `forecast_share`."""

    name: str
    period: int
    forecast_share: float


@dataclass(frozen=True)
class Sensitivities:
    """Sensitivities at each operating point, and the buses' positions at the first."""

    points: tuple[OperatingPoint, ...]
    pairs: tuple[pd.DataFrame, ...]
    positions: Positions
    row_of_bus: pd.Series  # in `positions`
    findings: tuple[Finding, ...]

    def table(self) -> pd.DataFrame:
        """The change of voltage at `bus`, in pu, per MW and Mvar injected at `injection_bus`."""
        frames = [
            pairs.assign(
                operating_point=point.name, period=point.period, forecast_share=point.forecast_share
            )
            for point, pairs in zip(self.points, self.pairs, strict=True)
        ]
        columns = ["operating_point", "period", "forecast_share", *self.pairs[0].columns]
        return pd.concat(frames, ignore_index=True)[columns]


def sensitivities(
    case: Case, net: pandapowerNet, periods: Periods, runner: Runner
) -> Sensitivities:
    """dV/dP, dV/dQ and electrical distances of a radial network, one job an operating point."""
    powers = forecast(net, case.profiles, periods)
    net_load = powers.load_p_mw.sum(0) + powers.storage_p_mw.sum(0) - powers.available_mw.sum(0)
    peaks = {int(net_load.argmax()): "peak_load"}
    peaks.setdefault(int(net_load.argmin()), "peak_generation")
    solved = dict(_solve(net, powers, name, period) for period, name in peaks.items())
    jobs = {point.name: jacobian for point, jacobian in solved.items()}
    pairs, positions = zip(*runner.fan_out(invert_jacobian, jobs), strict=True)
    findings = tuple(_stepped_back(point) for point in solved if point.forecast_share < 1)
    return Sensitivities(tuple(solved), pairs, positions[0], jobs["peak_load"].row_of_bus, findings)


def _solve(
    net: pandapowerNet, powers: Realisation, name: str, period: int
) -> tuple[OperatingPoint, Jacobian]:
    moment = powers.take(np.array([period]))
    for share in FORECAST_SHARES:
        if jacobian := jacobian_at(net, moment, share):
            return OperatingPoint(name, period, share), jacobian
    raise input_error(
        "the network has no power flow even without load and generation; "
        "check the impedances, the shunts and the transformers' voltages"
    )


def _stepped_back(point: OperatingPoint) -> Finding:
    return Finding(
        "warning",
        f"the power flow of the unplanned network does not converge at "
        f"{point.name.replace('_', ' ')} (period {point.period}), so its sensitivities are taken "
        f"at {point.forecast_share:.0%} of that period's load and generation",
    )


def invert_jacobian(jacobian: Jacobian) -> tuple[pd.DataFrame, Positions]:
    """The published pairs of buses and the positions, at one operating point."""
    factors = splu(jacobian.matrix)
    matrices = [_sensitivity(jacobian, factors, power) for power in (0, 1)]
    if len(jacobian.row_of_bus) <= ALL_PAIRS_UP_TO:
        positions = Positions(*(matrix @ np.eye(matrix.shape[1]) for matrix in matrices))
        pairs = _all_pairs(jacobian.row_of_bus, positions)
    else:
        positions = Positions(*(sketch(matrix) for matrix in matrices))
        pairs = _near_pairs(jacobian, positions)
    return pairs.sort_values(["bus", "injection_bus"], ignore_index=True), positions


def _sensitivity(jacobian: Jacobian, factors: SuperLU, power: int) -> LinearOperator:
    """dV/dP (power 0) or dV/dQ (power 1). Rows that pandapower adds take no injection."""
    size = len(jacobian.free)
    injects = jacobian.free[:, power] & np.isin(np.arange(size), jacobian.row_of_bus)
    answers = jacobian.free[:, 1]

    def apply(injections: Floats) -> Floats:
        right = np.zeros((2 * size, injections.size // size))
        right[power::2] = injects[:, None] * injections.reshape(size, -1)
        return answers[:, None] * factors.solve(right)[1::2]

    def apply_transposed(voltages: Floats) -> Floats:
        right = np.zeros((2 * size, voltages.shape[1]))
        right[1::2] = answers[:, None] * voltages
        return injects[:, None] * factors.solve(right, "T")[power::2]

    return LinearOperator((size, size), apply, matmat=apply, rmatmat=apply_transposed, dtype=float)


def _all_pairs(row_of_bus: pd.Series, positions: Positions) -> pd.DataFrame:
    buses, rows = row_of_bus.index.to_numpy(), row_of_bus.to_numpy()
    distances = np.vstack([part for _, part in positions.take(rows).all_pairs()])
    return pd.DataFrame(
        {
            "bus": np.repeat(buses, len(buses)),
            "injection_bus": np.tile(buses, len(buses)),
            "dv_dp": positions.by_p[np.ix_(rows, rows)].ravel(),
            "dv_dq": positions.by_q[np.ix_(rows, rows)].ravel(),
            "distance": distances.ravel(),
        }
    )


def _near_pairs(jacobian: Jacobian, positions: Positions) -> pd.DataFrame:
    """Each bus with itself and its neighbours but a source. The first fused bus stands for all."""
    row, column, blocks = near_inverse(jacobian)
    near = pd.DataFrame(
        {
            "row": row,
            "column": column,
            "dv_dp": blocks[:, 1, 0],
            "dv_dq": blocks[:, 1, 1],
            "distance": positions.between(row, column),
        }
    )
    buses = pd.DataFrame({"bus": jacobian.row_of_bus.index, "row": jacobian.row_of_bus.to_numpy()})
    own = buses.assign(injection_bus=buses.bus).merge(near[row == column])
    first = buses.drop_duplicates("row")
    injecting = first.set_axis(["injection_bus", "column"], axis=1)
    across = first.merge(near[row != column]).merge(injecting)
    return pd.concat([own, across])[["bus", "injection_bus", "dv_dp", "dv_dq", "distance"]]
