"""A user's table of other loads and weather, in the columns of `setpoints`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from feederplan.errors import Finding, InputError, input_error
from feederplan.files.access import read_bytes
from feederplan.phrases import counted
from feederplan.publishing.given_ids import with_stars
from feederplan.publishing.setpoints import FIELDS, from_rows
from feederplan.review.published import Published
from feederplan.series import Realisation, in_service
from feederplan.verification.devices import dispatched_storage

KEY = ["scenario", "period", "element", "element_index"]
NEEDED = {"load": ("p_mw", "q_mvar"), "sgen": ("available_mw",)}
UNNAMED = "replay"


def read_realisations(file: str, plan: Published) -> dict[str, Realisation]:
    """By scenario. Rows count from 1 in errors."""
    rows = _read(file, plan)
    faults = list(_faults(rows, plan)) or list(_gaps(rows, plan))
    if faults:
        raise InputError(replace(fault, file=file) for fault in faults)
    return {
        str(name): _realisation(own, plan) for name, own in rows.groupby("scenario", sort=False)
    }


def _read(file: str, plan: Published) -> pd.DataFrame:
    try:
        table = pq.read_table(pa.BufferReader(read_bytes(file)))
        rows = table.to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError) as error:
        raise input_error(f"is not a Parquet file that can be read: {error}", file=file) from None
    present = [element for element in NEEDED if len(in_service(plan.limits.net, element))]
    wanted = [*KEY[1:], *(column for element in present for column in NEEDED[element])]
    if missing := [column for column in wanted if column not in rows]:
        message = f"has no column {', '.join(missing)}; it needs {', '.join(wanted)}"
        raise input_error(message, file=file)
    if rows.empty:
        raise input_error("has no rows", file=file)
    rows.index = pd.RangeIndex(1, len(rows) + 1)
    rows = rows.assign(scenario=rows.get("scenario", UNNAMED))
    for column in ("period", "element_index", "p_mw", "q_mvar", "available_mw"):
        given = rows.get(column, pd.Series(np.nan, rows.index))
        rows[column] = pd.to_numeric(given.astype(object), errors="coerce").astype(float)
        if (is_text := rows[column].isna() & given.notna()).any():
            message = f"{given[is_text].iloc[0]!r} is not a number"
            raise input_error(message, file=file, row=int(is_text.idxmax()), column=column)
    return with_stars(rows.astype({"scenario": object, "element": object}), plan.limits.net)


def _faults(rows: pd.DataFrame, plan: Published) -> Iterator[Finding]:
    """The first row with each kind of fault."""
    last = len(plan.periods) - 1
    checks = [
        (rows.scenario.isna(), "scenario", "is empty"),
        (~rows.period.isin(range(last + 1)), "period", f"is not one of the run's, 0 to {last}"),
        (~rows.element.isin(FIELDS), "element", f"is not one of {', '.join(FIELDS)}"),
        (rows.duplicated(KEY), "element_index", "has a row for this scenario and period already"),
    ]
    for element in FIELDS:
        own = rows.element == element
        known = rows.element_index.isin(in_service(plan.limits.net, element).index)
        checks.append((own & ~known, "element_index", f"is no {element} in service in the plan"))
        for column in ("p_mw", "q_mvar", "available_mw"):
            if column in NEEDED.get(element, ()):
                checks.append((own & rows[column].isna(), column, f"is empty for a {element}"))
            checks.append((own & np.isinf(rows[column]), column, "is not finite"))
    for is_wrong, column, cause in checks:
        if is_wrong.any():
            row = int(is_wrong.idxmax())
            others = is_wrong.sum() - 1
            more = f" (and {counted(others, 'more row')})" if others else ""
            yield Finding(
                "error", f"{_shown(rows.at[row, column])}{cause}{more}", None, row, column
            )


def _shown(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.10g} " if isinstance(value, float) else f"{value!r} "


def _gaps(rows: pd.DataFrame, plan: Published) -> Iterator[Finding]:
    for name, own in rows.groupby("scenario", sort=False):
        given = from_rows(plan.limits.net, own, len(plan.periods))
        for element, values in (("load", given.load_p_mw), ("sgen", given.available_mw)):
            if len(gaps := np.argwhere(np.isnan(values))):
                index = in_service(plan.limits.net, element).index[gaps[0, 0]]
                yield Finding(
                    "error",
                    f"scenario {name!r} has no row for {element} {index} in period {gaps[0, 1]}"
                    f" ({len(gaps)} missing in all); every load and generator, new PV included,"
                    " needs one in every period",
                )


def _realisation(rows: pd.DataFrame, plan: Published) -> Realisation:
    """What the plan does not control follows the rows where they give it, or else the run."""
    net, study, forecast = plan.limits.net, plan.limits.study, plan.forecast
    given = from_rows(net, rows, len(plan.periods))
    controlled = dispatched_storage(net, study)[:, None]
    fallbacks = {
        name: np.where(is_controlled | np.isnan(own), getattr(forecast, name), own)
        for name, own, is_controlled in (
            ("sgen_q_mvar", given.sgen_q_mvar, ~plan.limits.rules.inverters.is_given[:, None]),
            ("storage_p_mw", given.storage_p_mw, controlled),
            ("storage_q_mvar", given.storage_q_mvar, controlled),
        )
    }
    return Realisation(given.load_p_mw, given.load_q_mvar, given.available_mw, **fallbacks)
