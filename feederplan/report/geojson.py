"""The plan as a GeoJSON layer, on the input's coordinates."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from feederplan.report.results import Results, records
from feederplan.report.sheets import BRANCHES, BUSES, investment_columns, with_own_ids
from feederplan.report.staged_sheets import SCHEDULE
from feederplan.report.staged_summary import Staged


def plan_geojson(results: Results) -> bytes | None:
    """None without coordinates. An element with a bus that has none gets a null geometry."""
    located = results.buses[["x", "y"]].dropna()
    if located.empty:
        return None
    points = dict(zip(located.index, located.to_numpy().tolist(), strict=True))
    features = [
        {
            "type": "Feature",
            "geometry": _geometry([points.get(bus) for bus in at]),
            "properties": own,
        }
        for at, own in _elements(results)
    ]
    layer = {"type": "FeatureCollection", "name": results.manifest["study"], "features": features}
    return json.dumps(layer, ensure_ascii=False, allow_nan=False).encode()


def _elements(results: Results) -> Iterator[tuple[Iterable[int], dict[str, Any]]]:
    """The buses on which each element stands, and its properties."""
    buses, branches, built = results.buses, results.branches, results.investments
    layers = {
        "branch": (branches, BRANCHES, branches[["from_bus", "to_bus"]].to_numpy()),
        "bus": (buses, BUSES, buses.index.to_numpy()[:, None]),
        "investment": (built, investment_columns(results), _sites(built)),
    }
    if staged := Staged.of(results):
        layers["schedule"] = staged.schedule, SCHEDULE, _sites(staged.schedule)
    for layer, (rows, columns, places) in layers.items():
        properties = records(with_own_ids(results, rows)[list(columns)])
        for at, own in zip(places, properties, strict=True):
            yield at, {"layer": layer, "status": results.manifest["status"], **own}


def _sites(built: pd.DataFrame) -> list[tuple[int, ...]]:
    return [
        (row.bus,) if pd.isna(row.from_bus) else (row.from_bus, row.to_bus)
        for row in built.itertuples()
    ]


def _geometry(points: list[list[float] | None]) -> dict[str, Any] | None:
    """A transformer's two sides often share a place, and a line of no length would not show."""
    if None in points:
        return None
    if points[0] == points[-1]:
        return {"type": "Point", "coordinates": points[0]}
    return {"type": "LineString", "coordinates": points}
