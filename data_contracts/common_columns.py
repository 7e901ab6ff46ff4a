"""The columns that several of a run's tables share."""

from dataclasses import replace

from feederplan.data_contracts.declarations import Column
from feederplan.data_contracts.investment_kinds import KINDS

MONEY = "money"
MONEY_A_YEAR = "money/year"
LIMITS = (
    "convergence",
    "unsupplied",
    "settling",
    "no_tie",
    "vm_min",
    "vm_max",
    "vm_rise",
    "vm_drop",
    "loading",
    "export",
    "reverse_flow",
    "penetration",
    "curtailment",
    "generator_power",
    "reactive_power",
    "storage_power",
    "storage_energy",
    "storage_return",
    "demand_power",
    "demand_hours",
    "demand_energy",
    "tap",
    "shunt_step",
    "realisation",
)


def optional(column: Column) -> Column:
    return replace(column, nullable=True)


def figure(name: str, meaning: str, unit: str = "") -> Column:
    """A number that is empty where it does not apply."""
    return Column(name, "float", meaning, unit, nullable=True)


def period(name: str, meaning: str) -> Column:
    return Column(name, "int", meaning, nullable=True, refers_to="periods.period")


def element(*tables: str) -> tuple[Column, ...]:
    return (
        Column("element", "text", "The table of the network.", one_of=tables),
        Column("element_index", "int", "The id in that table."),
        Column("label", "text", "The input's id of the element, if it is text.", nullable=True),
    )


BUS = Column("bus", "int", "The id of the bus.", refers_to="buses.bus")
BUS_LABEL = Column("bus_label", "text", "The input's id of the bus, if it is text.", nullable=True)
NAME = Column("name", "text", "The name in the input.", nullable=True)
CLUSTER = Column("cluster", "int", "The cluster in the planned network.")
PERIOD = Column("period", "int", "The planning period.", refers_to="periods.period")
TIME = Column("time", "text", "Its start in ISO 8601; empty without profiles.", nullable=True)
CASE = Column("case", "text", "The name of the planning case, if there are any.", nullable=True)
SCENARIO = Column(
    "scenario",
    "text",
    "`nominal` (the forecast), `worst` (the costliest found), or `high` and `low` (the hardest"
    " found for the limits, from surplus and from scarcity). A violation may have `errors`: those"
    " that are worst for it.",
)
STAGE = Column(
    "stage",
    "text",
    "`before`: the network as given, with nothing dispatched. `after`: as planned and dispatched.",
    one_of=("before", "after"),
)
SPREAD = Column(
    "scenario", "text", "`nominal`, or `all` scenarios together.", one_of=("nominal", "all")
)
KIND = Column("kind", "text", "What is built.", one_of=KINDS)
BUILT = element("line", "trafo", "sgen", "storage", "shunt", "switch")
BRANCH = element("line", "trafo", "trafo3w", "switch")

BREACH = (
    Column("limit", "text", "The limit that is broken.", one_of=LIMITS),
    Column("place", "text", "A table of the network, `cluster` or `network`."),
    Column("place_index", "int", "The id there.", nullable=True),
    Column("place_label", "text", "The input's id there, if it is text.", nullable=True),
    SCENARIO,
    period("period", "The worst planning period; empty for a year's sum or a step of the series."),
    Column("step", "int", "The step of the input series at which it starts.", nullable=True),
    TIME,
    CASE,
    Column("outage", "text", "What is out, if the limit breaks in an outage.", nullable=True),
    figure("value", "The value reached, in `unit`."),
    figure("allowed", "The limit, in `unit`."),
    Column("excess", "float", "How far past the limit, in `unit`.", at_least=0),
    Column("unit", "text", "The unit of the three figures."),
    Column("periods", "int", "In how many periods or steps of the scenario.", at_least=1),
)
POSSIBLE_BREACH = tuple(optional(column) for column in BREACH if column.name != "periods")
