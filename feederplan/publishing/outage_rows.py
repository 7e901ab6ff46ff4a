"""The outages and the reliability of a network, as rows and as a few figures."""

from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from feederplan.phrases import capitalised
from feederplan.verification.outage_check import OutageCheck, OutageResult


def outage_rows(check: OutageCheck) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **vars(outage),
            "ties_closed": ", ".join(outage.closes),
            "lines_opened": ", ".join(outage.opens),
            "message": _message(outage),
        }
        for outage in check.outages
    )


def reliability_rows(check: OutageCheck, net: pandapowerNet, stage: str) -> pd.DataFrame:
    if (found := check.interruptions) is None:
        return pd.DataFrame()
    columns = ("customers", "mean_mw", "failures_per_year", "outage_h")
    return pd.DataFrame(
        {
            "stage": stage,
            "element": "load",
            "element_index": found.load,
            "bus": net.load.bus[found.load].to_numpy(),
            **{name: getattr(found, name) for name in columns},
            "ens_mwh": found.mean_mw * found.outage_h,
        }
    )


def outage_figures(check: OutageCheck) -> dict[str, Any]:
    """Null for what was not checked."""
    verdicts, found = [outage.verdict for outage in check.outages], check.interruptions
    counts = {
        **{f"outages_{name}": verdicts.count(name) for name in ("secure", "violates", "no_tie")},
        "outages_failing": sum(outage.fails for outage in check.outages),
    }
    indices = ("saifi", "saidi_h", "ens_mwh", "refused_transfers")
    return {
        **(counts if verdicts else dict.fromkeys(counts)),
        **{name: None if found is None else getattr(found, name) for name in indices},
    }


def _message(outage: OutageResult) -> str:
    switching = f"close {', '.join(outage.closes)}" if outage.closes else ""
    switching += f" and open {', '.join(outage.opens)}" if outage.opens else ""
    if outage.violation is None:
        return f"{capitalised(switching)}." if switching else "No supply is lost."
    message = f"{capitalised(str(outage.violation))}."
    if switching:
        tried = "" if outage.is_searched_out else ", of those that there was room to try,"
        message += f" The best switching{tried} is to {switching}."
    return message + " The load may wait for the repair." * outage.may_wait
