"""The tables of a run that has `[security]` or `[reliability]`. Other runs have them empty."""

from dataclasses import replace

from feederplan.data_contracts.common_columns import (
    BUS,
    BUS_LABEL,
    STAGE,
    TIME,
    element,
    figure,
)
from feederplan.data_contracts.declarations import Column, Table

OUTAGES = Table(
    "outages",
    "Each outage of the planned network, with the switching that restores supply. Where none holds"
    " the limits, it is the one that comes nearest.",
    (
        *element("line", "trafo", "trafo3w"),
        Column(
            "verdict",
            "text",
            "All load is resupplied within the limits, or every resupply `violates` one, or there"
            " is `no_tie`.",
            one_of=("secure", "violates", "no_tie"),
        ),
        Column("may_wait", "bool", "Whether the study lets its load wait for the repair."),
        Column("ties_closed", "text", "The open points to close, such as `line 88, switch 4`."),
        Column("lines_opened", "text", "The lines to open, so that the network stays radial."),
        figure("vm_min_pu", "The lowest voltage while resupplied; empty without a solution.", "pu"),
        figure("vm_max_pu", "The highest.", "pu"),
        figure("loading_percent", "The highest loading of any rated branch.", "%"),
        Column("interrupted_mw", "float", "The peak load that loses supply at first.", "MW"),
        Column("unsupplied_mw", "float", "The same if it is not secure, and else 0.", "MW"),
        Column("step", "int", "The step of the input series that is worst for it.", nullable=True),
        TIME,
        Column("confirmed", "bool", "Whether pandapower solved that step as well."),
        Column("message", "text", "The outcome in a sentence."),
    ),
    key=("element", "element_index"),
    may_be_absent=True,
)

OUTAGES_BEFORE = replace(
    OUTAGES, name="outages_before", meaning="The same for the network as given, if it is radial."
)

RELIABILITY = Table(
    "reliability",
    "The interruptions that each load can expect in a year.",
    (
        replace(STAGE, meaning="`before`: the network as given. `after`: as planned."),
        *element("load"),
        BUS,
        BUS_LABEL,
        Column("customers", "float", "Its weight in SAIFI and SAIDI.", at_least=0),
        Column("mean_mw", "float", "Its mean load.", "MW", at_least=0),
        Column("failures_per_year", "float", "How often it loses supply.", "1/year", at_least=0),
        Column("outage_h", "float", "For how long in all.", "h/year", at_least=0),
        Column("ens_mwh", "float", "Its energy not supplied.", "MWh/year", at_least=0),
    ),
    key=("stage", "element_index"),
    may_be_absent=True,
)
