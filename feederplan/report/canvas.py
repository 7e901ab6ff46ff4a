"""Buses and branches as traces, for every drawing of the network."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from feederplan.report.figures import Trace, hover_points, line, markers
from feederplan.report.positions import Positions
from feederplan.report.walks import along, one_by_one, walk

MOST_DOTS = 400  # past this many buses, dots would hide the lines


@dataclass(frozen=True)
class Canvas:
    positions: Positions

    @property
    def is_crowded(self) -> bool:
        return len(self.positions.x) > MOST_DOTS

    @cached_property
    def dot_size(self) -> float:
        return float(np.interp(len(self.positions.x), [40, MOST_DOTS], [8, 4]))

    @cached_property
    def stroke(self) -> float:
        return float(np.interp(len(self.positions.x), [40, MOST_DOTS, 3000], [2.5, 1.6, 1.1]))

    def at(self, buses: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        index = pd.Index(buses).astype(int)
        return self.positions.x[index].to_numpy(), self.positions.y[index].to_numpy()

    def midway(self, branches: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.mean([self.at(branches.from_bus), self.at(branches.to_bus)], axis=0)
        return x, y

    def lines(self, branches: pd.DataFrame, colour: str, weight: float = 1, **style: Any) -> Trace:
        # Dashes would fill in where the pen goes back.
        buses = one_by_one(branches) if "dash" in style else walk(branches)
        x, y = along(buses, self.positions.x), along(buses, self.positions.y)
        return line(x, y, colour, weight * self.stroke, **style)

    def dots(self, buses: Iterable[int], colour: str, weight: float = 1, **style: Any) -> Trace:
        marker = {"color": colour, "size": weight * self.dot_size}
        marker["symbol"] = style.pop("symbol", "circle")
        return markers(*self.at(buses), marker, **style)

    def bus_tooltips(self, buses: pd.DataFrame, tooltips: Iterable[str]) -> Trace:
        return hover_points(*self.at(buses.index), tooltips)

    def branch_tooltips(self, branches: pd.DataFrame, tooltips: Iterable[str]) -> Trace:
        return hover_points(*self.midway(branches), tooltips)

    def height(self, width: int, least: int, most: int) -> int:
        """The height in pixels that suits the network's shape at this width."""
        across, up = np.ptp(self.positions.x), np.ptp(self.positions.y)
        wanted = width * up / max(across, 1e-9) if self.positions.is_map else width / 20 * up
        return int(np.clip(wanted + 110, least, most))

    def axes(self, suffix: str = "") -> dict[str, dict[str, Any]]:
        """A drawing has no scales to read; a map keeps its proportions."""
        upright: dict[str, Any] = {"visible": False, "anchor": f"x{suffix}"}
        if self.positions.is_map and not suffix:
            upright["scaleanchor"] = "x"
        across = {"visible": False, "anchor": f"y{suffix}"}
        return {f"xaxis{suffix}": across, f"yaxis{suffix}": upright}


def drawn(traces: Iterable[Trace]) -> list[Trace]:
    """Without the empty ones, so that the legend names only what is there."""
    return [trace for trace in traces if trace["x"]]
