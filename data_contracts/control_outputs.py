"""The tables of a run that say how devices are set, and what is asked of customers."""

from dataclasses import replace

from feederplan.data_contracts.common_columns import (
    BUS,
    BUS_LABEL,
    MONEY,
    element,
    figure,
)
from feederplan.data_contracts.declarations import Column, Table

SEASONS = ("winter", "spring", "summer", "autumn")

CONTROLS = Table(
    "controls",
    "Each corner of each local rule. A curve is linear between its corners, and flat beyond.",
    (
        *element("sgen", "trafo"),
        Column(
            "rule",
            "text",
            "`q_of_v`: pu to Mvar. `q_of_p`: MW to Mvar. `p_of_v`: pu to the most MW. `p_cap`: the"
            " most MW, in one row. `tap_band`: two rows, whose `x` are the band at the low-voltage"
            " bus.",
            one_of=("q_of_v", "q_of_p", "p_of_v", "p_cap", "tap_band"),
        ),
        Column("x", "float", "What the device measures."),
        Column("y", "float", "What it sets. Positive reactive power is given; 0 for a tap."),
        Column("at_night", "bool", "Whether an inverter follows it with no output.", nullable=True),
    ),
    key=("element", "element_index", "rule", "x"),
    may_be_absent=True,
)

CONNECTIONS = Table(
    "connections",
    "The caps on flexible connections. One that always holds for a generator is in `controls` too.",
    (
        *element("load", "sgen"),
        Column("max_mw", "float", "The cap.", "MW", at_least=0),
        Column("from_hour", "float", "The hour of the day from which it holds.", "h", at_least=0),
        Column("to_hour", "float", "The hour at which it ends.", "h", at_least=0),
    ),
    may_be_absent=True,
)

FLEXIBILITY = Table(
    "flexibility",
    "The demand that the plan dims or shifts over the input series, under the forecast errors that"
    " it is planned for, by feeder, season and hour.",
    (
        replace(
            BUS, meaning="The first bus of the feeder, or the busbar at which the loads stand."
        ),
        BUS_LABEL,
        Column("season", "text", "Winter is December to February.", one_of=SEASONS),
        Column("hour", "int", "Of the day.", at_least=0, at_most=23),
        Column("p_mw", "float", "The most that is put off at once.", "MW", at_least=0),
        Column("e_mwh", "float", "The energy that is put off in a year.", "MWh", at_least=0),
        Column("days", "int", "On how many days of the series.", at_least=1),
        Column("loads", "int", "How many loads take part.", at_least=1),
        figure(
            "ceiling_per_mwh",
            "Above this mean price, the plan without flexible demand is cheaper. It is one figure"
            " for the whole plan, and empty if no such plan holds or none was made.",
            f"{MONEY}/MWh",
        ),
    ),
    key=("bus", "season", "hour"),
    may_be_absent=True,
)
