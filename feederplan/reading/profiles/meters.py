"""What meters do to a series: registers that count up, and the opposite sign."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np

from feederplan.arrays import Floats
from feederplan.files.units import UNITS
from feederplan.phrases import listed
from feederplan.reading.profiles.clock import Clock
from feederplan.reading.profiles.gaps import show
from feederplan.reading.profiles.long_form import Wide
from feederplan.reading.profiles.series_names import SeriesName
from feederplan.reading.profiles.stamps import DAY_S
from feederplan.reading.tables.table import Table
from feederplan.study.profile_tables import SeriesFormat

# A shorter series may rise throughout by chance. More would let short registers pass.
STEPS_OF_A_REGISTER = 12
# The share of steps at which a register may fall, as when it rolls over or the meter is changed.
MOST_FALLS = 0.01
_READING = re.compile(
    r"reading|register|cumul|counter|index|z(ä|ae?)hlerstand|meterstand|\b[12]\.8\.\d"
)


def is_register(name: SeriesName, values: Floats) -> bool:
    changes = np.diff(values)
    is_named = _READING.search(name.text.lower()) is not None
    is_energy = name.unit is not None and UNITS[name.unit][0].endswith("h")
    if len(values) < (3 if is_named else STEPS_OF_A_REGISTER):
        return False
    if not (is_named or is_energy or (name.unit != "percent" and values.max() > 3)):
        return False
    falls, rises = (changes < 0).sum(), (changes > 0).sum()
    may_fall = max(MOST_FALLS * len(changes), int(is_named and rises >= STEPS_OF_A_REGISTER))
    return bool(falls <= may_fall and rises >= max(len(changes) / 5, 2))


def has_registers(wide: Wide) -> bool:
    """Whether every series says that it is a register of energy, and never falls."""
    rises = np.diff(wide.values[np.argsort(wide.stamps.wall, kind="stable")], axis=0)
    return (
        len(rises) >= STEPS_OF_A_REGISTER
        and all(_READING.search(header.text.lower()) for header in wide.headers)
        and all(header.unit and header.unit.endswith("h") for header in wide.headers)
        and not (rises < 0).any()
        and bool(((rises > 0).mean(axis=0) > 0.5).any())
    )


def without_repeats(wide: Wide, table: Table) -> Wide:
    """Beside one series of active power, a meter's register and apparent power tell nothing new."""
    bases = [UNITS[header.unit][0] if header.unit else None for header in wide.headers]
    is_spare = np.array(
        [
            base in ("mva", "mvah") or (base == "mwh" and has_registers(wide.columns([at])))
            for at, base in enumerate(bases)
        ],
        bool,
    )
    active = np.isin(np.array(bases, object), ["mw", "mwh"]) & ~is_spare
    if active.sum() != 1 or not is_spare.any():
        return wide
    spare = listed(header.text for header in compress(wide.headers, is_spare))
    message = f"beside {wide.headers[active.argmax()].text!r}, these are not used: {spare}"
    table.findings.append(table.finding("warning", message))
    return wide.columns(np.flatnonzero(~is_spare).tolist())


def from_registers(
    clock: Clock, values: Floats, names: list[SeriesName], table: Table
) -> tuple[Clock, Floats]:
    """The energy of each step, from the readings at its start and end."""
    counts = np.array([is_register(*one) for one in zip(names, values.T, strict=True)])
    counts |= ~counts.any() | (np.ptp(values, axis=0) == 0)
    used = np.where(counts, np.diff(values, axis=0), values[:-1])
    if not len(used) or (np.diff(clock.starts) != clock.step_s).any():
        raise table.error("readings of a register must follow each other step by step")
    for step, column in np.argwhere((used < 0) & counts)[:1]:
        when = show(clock.starts[step + 1], clock)
        raise table.error(f"the register {names[column].text!r} falls at {when}; correct the file")
    if len(values) * clock.step_s % DAY_S:
        return replace(clock, starts=clock.starts[:-1]), used
    message = "has no reading after its last step, which is taken to be like the first"
    table.findings.append(table.finding("warning", message))
    return clock, np.vstack([used, np.where(counts, used[0], values[-1])])


def with_usual_sign(values: Floats, settings: SeriesFormat) -> Floats:
    """In a file of both signs, only the series that are mostly negative are reversed."""
    if settings.sign != "reversed":
        return values
    is_negative = values.sum(axis=0) < 0
    return np.where(is_negative | ~is_negative.any(), -values, values)
