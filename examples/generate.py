"""Write the synthetic tables of the demo and of the examples: `python examples/generate.py`."""

from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.networks import case33bw

ROOT = Path(__file__).parent.parent
HOURS = np.arange(24) + 0.5
LATITUDE = np.radians(48)

# Resistance and reactance in ohm/km, capacitance in nF/km and rating in kA, of the usual size.
CONDUCTORS = {
    "cable 150": (0.21, 0.12, 250, 0.32),
    "cable 95": (0.31, 0.13, 216, 0.25),
    "overhead 70": (0.41, 0.36, 10, 0.29),
    "overhead 35": (0.84, 0.38, 9, 0.17),
}
CONDUCTOR_COLUMNS = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
DETOUR = 1.2  # a route's length over the straight line

# Name, km east, km north, the bus that feeds it, by which conductor, peak load and PV in kW.
VALLEY = [
    ("Substation", 0.0, 0.0, None, None, 0, 0),
    ("Station Road", 0.6, 0.2, "Substation", "cable 150", 220, 0),
    ("Market Square", 1.2, 0.3, "Station Road", "cable 150", 340, 0),
    ("Town Hall", 1.3, 0.9, "Market Square", "cable 95", 180, 0),
    ("School", 1.1, 1.5, "Town Hall", "cable 95", 140, 90),
    ("Sports Ground", 0.6, 1.9, "School", "cable 95", 70, 0),
    ("Clinic", 1.9, 1.2, "Town Hall", "cable 95", 160, 0),
    ("Old Bridge", 1.9, 0.1, "Market Square", "cable 150", 130, 0),
    ("Dairy", 2.6, 0.3, "Old Bridge", "cable 150", 260, 0),
    ("Crossroads", 3.4, 0.4, "Dairy", "overhead 70", 60, 0),
    ("Sawmill", 4.2, 1.0, "Crossroads", "overhead 70", 170, 0),
    ("Forest Gate", 5.0, 1.7, "Sawmill", "overhead 35", 50, 0),
    ("Quarry", 5.9, 1.4, "Forest Gate", "overhead 35", 110, 0),
    ("Lower Glen", 5.4, 2.7, "Forest Gate", "overhead 35", 90, 0),
    ("Upper Glen", 6.0, 3.6, "Lower Glen", "overhead 35", 120, 0),
    ("Lakeside", 6.9, 4.0, "Upper Glen", "overhead 35", 100, 0),
    ("Mountain Hotel", 7.6, 4.7, "Lakeside", "overhead 35", 260, 0),
    ("Workshops", 0.3, -0.7, "Substation", "cable 150", 280, 0),
    ("Warehouse", 0.8, -1.3, "Workshops", "cable 150", 150, 150),
    ("Waterworks", 0.1, -1.9, "Warehouse", "cable 95", 120, 0),
    ("South Gate", 1.6, -1.8, "Warehouse", "overhead 70", 80, 0),
    ("Orchard", 2.5, -2.3, "South Gate", "overhead 70", 60, 120),
    ("Greenhouses", 2.4, -3.2, "Orchard", "overhead 35", 90, 250),
    ("Meadow Village", 3.6, -2.5, "Orchard", "overhead 70", 150, 200),
    ("Vineyard", 4.6, -3.0, "Meadow Village", "overhead 35", 40, 180),
    ("Hill Farm", 5.5, -2.6, "Vineyard", "overhead 35", 50, 300),
    ("Grain Store", 5.3, -3.8, "Vineyard", "overhead 35", 40, 220),
    ("Solar Park", 6.3, -4.2, "Grain Store", "overhead 35", 0, 1200),
    ("Sheep Farm", 7.1, -3.8, "Solar Park", "overhead 35", 30, 150),
    ("Newfield West", 2.7, -0.8, None, None, 140, 0),
    ("Newfield Centre", 3.3, -1.1, None, None, 180, 0),
    ("Newfield East", 4.0, -0.9, None, None, 110, 0),
]
VALLEY_CANDIDATES = [
    ("Dairy", "Newfield West"),
    ("South Gate", "Newfield West"),
    ("Meadow Village", "Newfield Centre"),
    ("Crossroads", "Newfield East"),
    ("Newfield West", "Newfield Centre"),
    ("Newfield Centre", "Newfield East"),
]
# As `VALLEY`, with the customers in place of PV.
RING = [
    ("Substation", 0.0, 0.0, None, None, 0, 0),
    ("North Gate", 0.5, 0.7, "Substation", "cable 150", 700, 310),
    ("Hospital", 1.4, 1.1, "North Gate", "cable 95", 900, 1),
    ("Terraces", 2.3, 1.0, "Hospital", "cable 150", 600, 420),
    ("Waterworks", 3.0, 0.4, "Terraces", "cable 95", 400, 1),
    ("South Gate", 0.6, -0.6, "Substation", "cable 150", 600, 280),
    ("Cold Store", 1.6, -0.9, "South Gate", "cable 95", 1100, 3),
    ("Harbour", 2.6, -0.6, "Cold Store", "cable 150", 700, 150),
    ("Hill Farm", 2.4, 2.2, "Terraces", "overhead 70", 150, 12),
    ("Ridge", 3.4, 2.7, "Hill Farm", "overhead 70", 200, 90),
    ("Mill Village", 3.9, 1.4, "Ridge", "overhead 70", 450, 240),
]
RING_OPEN_POINT = ("Waterworks", "Harbour", "cable 95")
RING_CANDIDATES = [
    ("Waterworks", "Mill Village", "cable 95"),
    ("Harbour", "Mill Village", "cable 95"),
]
SOLAR_33_PV_MW = {8: 0.5, 13: 0.7, 17: 0.9, 20: 0.6, 23: 0.8, 28: 0.6, 31: 0.9}


def profiles(days: pd.DatetimeIndex, clearness: np.ndarray, seed: int) -> pd.DataFrame:
    """Hourly load as a share of its peak, and PV as a share of its rating."""
    random = np.random.default_rng(seed)
    winter = np.cos(2 * np.pi * (days.dayofyear.to_numpy()[:, None] + 10) / 365)
    working = np.where(days.dayofweek < 5, 1.0, 0.7)[:, None]

    def bump(hour: float, width: float) -> np.ndarray:
        return np.exp(-(((HOURS - hour) / width) ** 2))

    load = 0.3 + working * (0.2 * bump(8, 2) + 0.27 * bump(12.5, 3.5))
    load = (load + (0.38 + 0.1 * winter) * bump(19, 2.6)) * (1 + 0.15 * winter)
    load *= random.normal(1, 0.02, load.shape)

    declination = np.radians(-23.44) * winter
    height = np.sin(LATITUDE) * np.sin(declination)
    height = height + np.cos(LATITUDE) * np.cos(declination) * np.cos((HOURS - 12) * np.pi / 12)
    clear = clearness[:, None]
    passing_clouds = 1 - (1 - clear) * random.uniform(0, 0.5, load.shape)
    pv = 0.92 * np.maximum(height, 0) ** 1.1 * clear * passing_clouds

    times = [f"{day:%Y-%m-%d} {hour:02}:00" for day in days for hour in range(24)]
    return pd.DataFrame({"time": times, "load": (load / load.max()).ravel(), "pv": pv.ravel()})


def four_days() -> pd.DataFrame:
    """A dull winter weekday, a clear spring Sunday, a clear summer weekday, a mixed autumn one."""
    days = pd.DatetimeIndex(["2025-01-15", "2025-04-27", "2025-07-09", "2025-10-14"])
    return profiles(days, np.array([0.35, 1.0, 0.95, 0.65]), seed=1)


def four_weeks() -> pd.DataFrame:
    """A week of each season."""
    mondays = pd.DatetimeIndex(["2025-01-13", "2025-04-14", "2025-07-14", "2025-10-13"])
    days = pd.DatetimeIndex([day for first in mondays for day in pd.date_range(first, periods=7)])
    clearness = np.random.default_rng(2).uniform(0.35, 1.15, len(days))
    return profiles(days, np.minimum(clearness, 1), seed=3)


def lines_of(buses: pd.DataFrame, routes: list[tuple[str, str, str]]) -> pd.DataFrame:
    by_name, rows = buses.set_index("name"), []
    for start, end, conductor in routes:
        first, second = by_name.loc[start], by_name.loc[end]
        length_km = round(DETOUR * np.hypot(first.x - second.x, first.y - second.y), 2)
        rows.append((f"{start} - {end}", first.bus, second.bus, length_km, *CONDUCTORS[conductor]))
    columns = ["name", "from_bus", "to_bus", "length_km", *CONDUCTOR_COLUMNS]
    return pd.DataFrame(rows, columns=columns)


def valley() -> dict[str, pd.DataFrame]:
    """The demo's 10 kV network: a town, a weak glen, a sunny south and a district to connect."""
    columns = ["name", "x", "y", "fed_by", "conductor", "load_kw", "pv_kw"]
    buses = pd.DataFrame(VALLEY, columns=columns).rename_axis("bus").reset_index()
    fed, loads, pv = buses.dropna(), buses[buses.load_kw > 0], buses[buses.pv_kw > 0]
    load_mw = loads.load_kw / 1000
    return {
        "bus": buses[["bus", "name", "x", "y"]].assign(vn_kv=10.0),
        "line": lines_of(buses, list(zip(fed.fed_by, fed.name, fed.conductor, strict=True))),
        "load": loads[["name", "bus"]].assign(p_mw=load_mw, q_mvar=0.3 * load_mw),
        "sgen": pv[["name", "bus"]].assign(p_mw=pv.pv_kw / 1000),
        "candidates": lines_of(buses, [(*ends, "cable 95") for ends in VALLEY_CANDIDATES]),
    }


def open_ring() -> dict[str, pd.DataFrame]:
    """Two 10 kV feeders with an open point between their ends, and a long stub in the hills."""
    columns = ["name", "x", "y", "fed_by", "conductor", "load_kw", "customers"]
    buses = pd.DataFrame(RING, columns=columns).rename_axis("bus").reset_index()
    fed, loads = buses.dropna(), buses[buses.load_kw > 0]
    routes = [*zip(fed.fed_by, fed.name, fed.conductor, strict=True), RING_OPEN_POINT]
    lines = lines_of(buses, routes).rename_axis("id").reset_index()
    is_overhead = pd.Series([conductor.startswith("overhead") for *_, conductor in routes])
    # Cables have a switch at each end. The overhead line has only a fuse where it starts.
    ends = lines[~is_overhead].melt("id", ["from_bus", "to_bus"], value_name="bus")
    ends = pd.concat([ends, lines[is_overhead].head(1).rename(columns={"from_bus": "bus"})])
    kind = np.select([ends.bus == 0, is_overhead[ends.id].to_numpy()], ["breaker", "fuse"], "LBS")
    is_open = (ends.id == lines.id.iloc[-1]) & (ends.variable == "to_bus")
    switches = {"line": ends.id, "bus": ends.bus, "type": kind, "closed": ~is_open}
    rates = {"element": "line", "id": lines.id[is_overhead], "repair_h": 6}
    rates["failures_per_year"] = 0.12 * lines.length_km[is_overhead]
    customers = {"element": "load", "id": loads.bus, "customers": loads.customers.astype("Int64")}
    load_mw = loads.load_kw / 1000
    return {
        "network/bus": buses[["bus", "name", "x", "y"]].assign(vn_kv=10.0),
        "network/line": lines.assign(type=np.where(is_overhead, "ol", "cs")),
        "network/load": loads[["bus"]].assign(id=loads.bus, p_mw=load_mw, q_mvar=0.3 * load_mw),
        "network/switch": pd.DataFrame(switches).sort_values("line", kind="stable"),
        "candidates": lines_of(buses, RING_CANDIDATES),
        "components": pd.concat([pd.DataFrame(rates), pd.DataFrame(customers)]),
    }


def solar_33() -> dict[str, pd.DataFrame]:
    """Baran and Wu's feeder, from pandapower's case33bw, without its ties and with 5 MW of PV."""
    net = case33bw()
    lines = net.line[net.line.in_service]
    return {
        "bus": net.bus[["vn_kv"]].reset_index(names="bus"),
        "line": lines[["from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km"]],
        "load": net.load[["bus", "p_mw", "q_mvar"]],
        "sgen": pd.DataFrame(SOLAR_33_PV_MW.items(), columns=["bus", "p_mw"]),
    }


def tables() -> dict[Path, pd.DataFrame]:
    """Every generated table, under its path from the project's root."""
    demo, solar = Path("feederplan/demo"), Path("examples/solar-33")
    network = valley()
    return {
        demo / "candidates.csv": network.pop("candidates"),
        demo / "profiles.csv": four_weeks(),
        **{demo / "network" / f"{name}.csv": table for name, table in network.items()},
        solar / "profiles.csv": four_days(),
        **{solar / "network" / f"{name}.csv": table for name, table in solar_33().items()},
        Path("examples/paper-35/profiles.csv"): four_days(),
        **{Path(f"examples/open-ring/{name}.csv"): table for name, table in open_ring().items()},
    }


if __name__ == "__main__":
    for path, table in tables().items():
        (ROOT / path).parent.mkdir(parents=True, exist_ok=True)
        table.round(4).to_csv(ROOT / path, index=False, lineterminator="\n")
