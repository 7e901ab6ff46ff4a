"""The sizes of sites, and whether each is built: what new PV and storage have in common."""

from feederplan.arrays import Bools, Floats, Ints, incidence
from feederplan.planning.draft import Draft, Freedom
from feederplan.planning.equipment import Generators, Stores


def add_siting(
    model: Draft, name: str, units: Generators | Stores, exists: Bools, sites: Ints
) -> Ints | None:
    """Whether each site is built, where that is a yes or no."""
    sizing, built = units.sizing, units.is_site & exists
    if not sizing.is_lumpy:
        return None
    now, is_free = built[sites].astype(float), model.freedom >= Freedom.CHOICES
    lower, upper = (0.0, 1.0) if is_free else (now, now)
    is_open = model.blocks.variables(f"{name}_built", len(now), lower, upper, now, integer=is_free)
    model.whole_numbers.append((is_open, units.node[sites]))
    model.investment.append((sizing.annual_per_site, is_open))
    spare = sizing.most_sites - built.sum()
    model.blocks.changes(f"{name}_sites", (incidence(0 * sites, 1), is_open), at_most=spare)
    return is_open


def add_size(
    model: Draft, name: str, is_open: Ints | None, now: Floats, least: float, most: float
) -> Ints:
    if model.freedom < Freedom.SIZES:
        return model.blocks.variables(name, len(now), now, now, now)
    size = model.blocks.variables(name, len(now), 0, max(most, least), now)
    if is_open is not None:
        model.blocks.rows(f"least_{name}", (1, size), (-least, is_open), at_least=0)
        model.blocks.rows(f"most_{name}", (1, size), (-max(most, least), is_open), at_most=0)
    return size
