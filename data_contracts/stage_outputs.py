"""The tables of a run with `[stages]`. In any other run they are empty."""

from feederplan.data_contracts.common_columns import (
    BRANCH,
    BREACH,
    BUILT,
    BUS,
    BUS_LABEL,
    KIND,
    MONEY,
    MONEY_A_YEAR,
    figure,
)
from feederplan.data_contracts.declarations import Column, Table

FUTURE = Column("scenario", "text", "The scenario of growth; `base` if the study lists none.")
STAGE = Column("stage", "int", "From 1. All scenarios share the first.", at_least=1)
YEAR = Column("year", "int", "Counted from today: the coming year is 1.", at_least=1)

SCHEDULE = Table(
    "schedule",
    "When to build what, in each scenario. Ids are those of `network.json`, where it has them.",
    (
        FUTURE,
        STAGE,
        Column("first_year", "int", "It serves from the start of this year.", at_least=1),
        Column("order_year", "int", "Order it at the start of this year; 1 is now.", at_least=1),
        Column("last_year", "int", "The last year of the study in which it serves.", at_least=1),
        KIND,
        *BUILT,
        Column("reinforces", "int", "The id of the old element, if any.", nullable=True),
        BUS,
        BUS_LABEL,
        Column("from_bus", "int", "The other end of a line or transformer.", nullable=True),
        Column("description", "text", "What it is, in words."),
        figure("p_mw", "The power of PV or storage.", "MW"),
        figure("e_mwh", "The energy capacity of storage.", "MWh"),
        figure("q_mvar", "The reactive power of a shunt with all its steps on.", "Mvar"),
        Column("capex", "float", "Its price in `first_year`.", MONEY, at_least=0),
        Column("annual_cost", "float", "The annuity of that price.", MONEY_A_YEAR, at_least=0),
        Column("present_cost", "float", "Its annuities inside the horizon, today.", MONEY),
        Column("deferral_value", "float", "What each year of delay saves in interest.", MONEY),
        Column("saved_by_waiting", "float", "The same for the years until `first_year`.", MONEY),
    ),
    may_be_absent=True,
)

STAGES = Table(
    "stages",
    "Each stage of each scenario, as it was verified in its last year.",
    (
        FUTURE,
        Column("probability", "float", "Of the scenario.", above=0, at_most=1),
        STAGE,
        Column("first_year", "int", "Its first year.", at_least=1),
        Column("last_year", "int", "Its last year.", at_least=1),
        Column("load_mw", "float", "The peak of all loads under the forecast.", "MW"),
        Column("generation_mw", "float", "The peak of what all generators can give.", "MW"),
        Column("capex", "float", "The price of what it builds.", MONEY, at_least=0),
        Column("operation_cost", "float", "In the costliest realisation found.", MONEY_A_YEAR),
        Column("present_cost", "float", "Of what it builds, and its years of operation.", MONEY),
        figure("vm_min_pu", "The lowest voltage in any realisation.", "pu"),
        figure("vm_max_pu", "The highest voltage.", "pu"),
        figure("loading_percent", "The highest loading.", "%"),
        Column("robustness", "text", "As in the manifest.", one_of=("proved", "searched")),
        Column("periods_checked", "int", "The steps of the input series that were checked."),
    ),
    key=("scenario", "stage"),
    may_be_absent=True,
)

STAGE_CHANGES = Table(
    "stage_changes",
    "What each stage changes at no cost, from the stage before: switching and fixed taps.",
    (
        FUTURE,
        STAGE,
        Column("kind", "text", "The change.", one_of=("open", "close", "tap")),
        *BRANCH,
        Column("description", "text", "The change in words."),
    ),
    may_be_absent=True,
)

NEEDS = Table(
    "needs",
    "Each limit that the network as given would break, in each year, with nothing built and nothing"
    " dispatched: in its worst planning period, under the forecast errors that are worst for it.",
    (
        FUTURE,
        YEAR,
        Column("first_year", "int", "The year of this limit's first violation.", at_least=1),
        *(c for c in BREACH if c.name not in ("scenario", "period", "step", "periods")),
        Column("too_much", "text", "What presses on it.", one_of=("load", "generation")),
        figure(
            "missing_mw",
            "How much of that has to go, from all alike: below the branch, on the bus's feeder, or"
            " else in the network. Empty in an outage, and if no cut there would do.",
            "MW",
        ),
    ),
    may_be_absent=True,
)

REGRETS = Table(
    "regrets",
    "Each first stage that was tried, with the best schedule found after it in each scenario.",
    (
        Column("step", "int", "From 1, the chosen one, in the order of the criterion.", at_least=1),
        Column("description", "text", "What it builds."),
        Column("capex", "float", "Its price.", MONEY, at_least=0),
        FUTURE,
        Column("probability", "float", "Of the scenario.", above=0, at_most=1),
        Column("present_cost", "float", "Of the whole schedule.", MONEY),
        Column("known_cost", "float", "Of the best one found if the scenario were known.", MONEY),
        Column("regret", "float", "The difference.", MONEY, at_least=0),
    ),
    key=("step", "scenario"),
    may_be_absent=True,
)

STAND_INS = Table(
    "stand_ins",
    "Year by year, what flexibility would have to do for the wires of a stage to wait.",
    (
        FUTURE,
        STAGE,
        YEAR,
        Column("missing_mw", "float", "In all, on the network of the stage before.", "MW"),
        Column("in_use_mw", "float", "On the stage's own network: dispatch covers it.", "MW"),
        Column("wires_annual_cost", "float", "Of the wires that the stage builds.", MONEY_A_YEAR),
        figure("value_per_kw_year", "That annuity over the kW that they relieve.", MONEY_A_YEAR),
        Column(
            "stands_in",
            "bool",
            "Whether the study's other measures can hold the limits without those wires. Tried in"
            " the likeliest scenario, where something is missing.",
            nullable=True,
        ),
    ),
    key=("scenario", "year"),
    may_be_absent=True,
)

STAGE_TABLES = (SCHEDULE, STAGES, STAGE_CHANGES, NEEDS, REGRETS, STAND_INS)
