"""The tables of a published run.

Every run has all of them, with the same columns, so that many runs are one data set. The folders
`study=NAME` and `run=ID` add two columns to that data set, so no column here has those names.
"""

from dataclasses import replace

from feederplan.data_contracts.common_columns import (
    BRANCH,
    BREACH,
    BUILT,
    BUS,
    BUS_LABEL,
    CASE,
    CLUSTER,
    KIND,
    LIMITS,
    MONEY,
    MONEY_A_YEAR,
    NAME,
    PERIOD,
    POSSIBLE_BREACH,
    SCENARIO,
    SPREAD,
    STAGE,
    TIME,
    element,
    figure,
    optional,
    period,
)
from feederplan.data_contracts.control_outputs import CONNECTIONS, CONTROLS, FLEXIBILITY
from feederplan.data_contracts.declarations import Column, Table
from feederplan.data_contracts.outage_outputs import OUTAGES, OUTAGES_BEFORE, RELIABILITY
from feederplan.data_contracts.stage_outputs import STAGE_TABLES

FORMAT_VERSION = 1

COST_ITEMS = (
    *(f"{kind}_investment" for kind in KIND.one_of or ()),
    "pv_operation",
    "pv_revenue",
    "losses",
    "existing_storage_losses",
    "curtailment",
    "flexibility",
    "lost_load",
)

PERIODS = Table(
    "periods",
    "The periods that were planned on, which together stand for a year.",
    (
        Column("period", "int", "From 0, in time order.", at_least=0),
        Column("day", "int", "The day of the input series, from 0.", at_least=0),
        Column("duration_h", "float", "Its length.", "h", above=0),
        Column("hours_per_year", "float", "The hours that it stands for.", "h", at_least=0),
        Column("first_step", "int", "Its first step of the input series, from 0.", at_least=0),
        Column("steps", "int", "How many steps it is the mean of.", at_least=1),
        TIME,
        CASE,
    ),
    key=("period",),
    may_be_empty=False,
)

SETPOINTS = Table(
    "setpoints",
    "Every element in service in every period, in pandapower's signs, with scaling applied.",
    (
        SCENARIO,
        PERIOD,
        *element("load", "sgen", "storage", "trafo", "trafo3w", "shunt"),
        figure("p_mw", "Drawn by a load or charging storage; given by a generator.", "MW"),
        figure("q_mvar", "Reactive power, with the same sign.", "Mvar"),
        figure("available_mw", "What a generator would give if not curtailed.", "MW"),
        figure("tap_pos", "The position of a transformer whose tap moves."),
        figure("step", "How many steps of a switched shunt are on."),
        figure(
            "shift_mw", "What a load draws beyond its demand; negative if dimmed or capped.", "MW"
        ),
        figure("held_back_mw", "What a generator's own rule or cap takes off.", "MW"),
    ),
    key=("scenario", "period", "element", "element_index"),
)

INVESTMENTS = Table(
    "investments",
    "What to build, under its id in the planned network.",
    (
        KIND,
        *BUILT,
        BUS,
        BUS_LABEL,
        optional(CLUSTER),
        Column("description", "text", "What it is, in words."),
        figure("p_mw", "The power of PV or storage.", "MW"),
        figure("e_mwh", "The energy capacity of storage.", "MWh"),
        figure("q_mvar", "The reactive power of a shunt with all its steps on.", "Mvar"),
        Column("capex", "float", "Its price.", MONEY, at_least=0),
        Column("annual_cost", "float", "The annuity of its price.", MONEY_A_YEAR, at_least=0),
    ),
    key=("kind", "element", "element_index"),
)

COSTS = Table(
    "costs",
    "The annual cost of each scenario. Its items add up to the total.",
    (
        SCENARIO,
        Column(
            "item",
            "text",
            "`losses` are those of the network, by AC power flow, and of new storage."
            " `pv_operation` and `pv_revenue` (negative) are for new PV.",
            one_of=COST_ITEMS,
        ),
        Column("annual_cost", "float", "The cost.", MONEY_A_YEAR),
    ),
    key=("scenario", "item"),
    may_be_empty=False,
)

CLUSTERS = Table(
    "clusters",
    "The cluster of each supplied bus. A cluster is connected in the planned network.",
    (BUS, BUS_LABEL, CLUSTER),
    key=("bus",),
)

SENSITIVITIES = Table(
    "sensitivities",
    "How voltages answer to injections, from the AC Jacobian. A small network has all pairs of"
    " buses; a large one has each bus with itself and with its neighbours.",
    (
        Column("operating_point", "text", "Where.", one_of=("peak_load", "peak_generation")),
        Column("period", "int", "Its period among the representative days, before any joined."),
        Column("forecast_share", "float", "Below 1 if the peak had to be scaled back.", at_most=1),
        BUS,
        BUS_LABEL,
        replace(BUS, name="injection_bus", meaning="The bus of the injection."),
        replace(BUS_LABEL, name="injection_bus_label"),
        Column("dv_dp", "float", "The rise in voltage with active power.", "pu/MW"),
        Column("dv_dq", "float", "The rise in voltage with reactive power.", "pu/Mvar"),
        Column("distance", "float", "The electrical distance (Eq. 5).", "pu/MVA", at_least=0),
    ),
    key=("operating_point", "bus", "injection_bus"),
)

PARTITION_SCORES = Table(
    "partition_scores",
    "Each cluster's share of the partition index and of its four parts. A column adds up to the"
    " partition's score, on the network from which planning started.",
    (
        Column("cluster", "int", "The cluster.", at_least=0),
        Column("buses", "int", "How many buses it has.", at_least=0),
        Column("modularity", "float", "Electrical modularity (Eq. 1-3)."),
        Column("active_balance", "float", "The balance of active power (Eq. 7)."),
        Column("reactive_balance", "float", "The balance of reactive power (Eq. 8)."),
        Column("nodal_size", "float", "How closely its buses are bound to it (Eq. 9-11)."),
        Column("index", "float", "The weighted sum of the four (Eq. 12)."),
    ),
    key=("cluster",),
)

BOUNDS = Table(
    "bounds",
    "The bounds on the worst-case annual cost, round by round.",
    (
        Column("attempt", "int", "From 1. A plan that fails a check is made again.", at_least=1),
        Column("round", "int", "From 1 in each attempt.", at_least=1),
        Column("step", "text", "What the round did."),
        figure("lower_bound", "No plan for this attempt's problem costs less.", MONEY_A_YEAR),
        figure("upper_bound", "The best plan so far costs no more.", MONEY_A_YEAR),
        Column("seconds", "float", "The time that the planner recorded.", "s", at_least=0),
    ),
    key=("attempt", "round"),
)

BUSES = Table(
    "buses",
    "The buses of the planned network, with what is needed to draw them.",
    (
        replace(BUS, refers_to=None),
        BUS_LABEL,
        NAME,
        Column("vn_kv", "float", "The voltage level.", "kV", above=0),
        figure("x", "The input's first coordinate, such as the longitude."),
        figure("y", "The input's second coordinate, such as the latitude."),
        Column("is_source", "bool", "Whether an external grid holds its voltage."),
        Column("parent_bus", "int", "The next bus toward the source.", nullable=True),
        figure("distance_km", "Along the lines from the source; empty if not supplied.", "km"),
        optional(CLUSTER),
        figure("vm_min_limit_pu", "The lowest voltage allowed; empty at a source.", "pu"),
        figure("vm_max_limit_pu", "The highest voltage allowed; empty at a source.", "pu"),
        Column("load_mw", "float", "Its loads, before profiles.", "MW"),
        Column("sgen_mw", "float", "Its existing generators, before profiles.", "MW"),
    ),
    key=("bus",),
    may_be_empty=False,
)

BRANCHES = Table(
    "branches",
    "Lines, transformers and switches between buses, before and after the plan. A three-winding"
    " transformer has a row for each of its lower buses.",
    (
        *BRANCH,
        NAME,
        Column("from_bus", "int", "One end; the high-voltage side of a transformer."),
        Column("to_bus", "int", "The other end."),
        figure("length_km", "The length of a line.", "km"),
        Column("closed_before", "bool", "In service with its switches closed, as given."),
        Column("closed_after", "bool", "The same, as planned."),
        Column(
            "change",
            "text",
            "What the plan does with it.",
            one_of=("none", "new", "upgraded", "opened", "closed"),
        ),
        figure("loading_limit_percent", "The highest loading allowed; empty if unrated.", "%"),
    ),
    key=("element", "element_index", "to_bus"),
)

BUS_RESULTS = Table(
    "bus_results",
    "The extreme voltages of each supplied bus over the planning periods.",
    (
        STAGE,
        SPREAD,
        BUS,
        BUS_LABEL,
        Column("vm_min_pu", "float", "The lowest voltage.", "pu", at_least=0),
        period("vm_min_period", "When."),
        Column("vm_max_pu", "float", "The highest voltage.", "pu", at_least=0),
        period("vm_max_period", "When."),
    ),
    key=("stage", "scenario", "bus"),
)

BRANCH_RESULTS = Table(
    "branch_results",
    "The highest loading of each rated line and transformer over the planning periods.",
    (
        STAGE,
        SPREAD,
        *element("line", "trafo", "trafo3w"),
        Column("loading_percent", "float", "The highest loading.", "%", at_least=0),
        period("period", "When."),
    ),
    key=("stage", "scenario", "element", "element_index"),
)

TOTALS = Table(
    "totals",
    "The whole network in each period. Power-flow figures are empty where it did not converge.",
    (
        STAGE,
        SCENARIO,
        PERIOD,
        Column("load_mw", "float", "All loads.", "MW"),
        Column("available_mw", "float", "All generators, before curtailment.", "MW"),
        Column("curtailed_mw", "float", "What they hold back.", "MW"),
        Column("storage_mw", "float", "All storage; charging is positive.", "MW"),
        figure("loss_mw", "Lost in lines and transformers.", "MW"),
        figure("export_mw", "Taken back by all sources together.", "MW"),
        figure("vm_min_pu", "The lowest voltage of any bus but the sources.", "pu"),
        figure("vm_max_pu", "The highest.", "pu"),
        figure("loading_percent", "The highest loading of any rated branch.", "%"),
    ),
    key=("stage", "scenario", "period"),
)

VIOLATIONS = Table(
    "violations",
    "Each limit that is broken at each place, at its worst, the most severe first.",
    (
        replace(
            STAGE,
            meaning=f"{STAGE.meaning} `year`: as planned, over every step of the input series.",
            one_of=(*STAGE.one_of, "year"),
        ),
        *BREACH,
        Column("message", "text", "The same in a sentence."),
    ),
)

CHANGES = Table(
    "changes",
    "What the plan changes at no cost: lines opened or closed, fixed taps and set points.",
    (
        Column("kind", "text", "The change.", one_of=("open", "close", "tap", "set_point")),
        *BRANCH,
        figure("before", "The tap position or the set point as given."),
        figure("after", "The same as planned."),
        Column("description", "text", "The change in words."),
    ),
    key=("element", "element_index"),
)

REASONS = Table(
    "reasons",
    "Why each investment: what happens if it is taken away and all else stays as planned.",
    (
        KIND,
        *BUILT,
        Column(
            "reason",
            "text",
            "It `connects` load, holds a `limit`, is needed in an `outage`, or is `economic`.",
            one_of=("connects", "limit", "outage", "economic"),
        ),
        *POSSIBLE_BREACH,
        figure("annual_benefit", "What an economic investment saves and earns.", MONEY_A_YEAR),
        Column("message", "text", "The reason in a sentence."),
    ),
    key=("kind", "element", "element_index"),
)

BASELINES = Table(
    "baselines",
    "The plan beside the same study with fewer measures, on the same periods.",
    (
        Column(
            "baseline",
            "text",
            "Which.",
            one_of=("plan", "wires_only", "nothing_built", "no_flexibility", "local_rules"),
        ),
        Column("holds", "bool", "Whether it holds the limits. If not, its cost is no rival."),
        Column("capex", "float", "The price of what it builds.", MONEY, at_least=0),
        figure("nominal_cost", "Its cost under the forecast.", MONEY_A_YEAR),
        figure("worst_cost", "Its cost in its own worst scenario.", MONEY_A_YEAR),
        figure("lower_bound", "No plan with its measures has a lower worst cost.", MONEY_A_YEAR),
        figure("saving", "Its worst cost less the plan's, if both hold.", MONEY_A_YEAR),
        *POSSIBLE_BREACH,
        Column("message", "text", "The outcome in a sentence."),
    ),
    key=("baseline",),
)

HOSTING_CAPACITY = Table(
    "hosting_capacity",
    "The most PV that one bus alone can take under the forecast, with all else unchanged.",
    (
        STAGE,
        BUS,
        BUS_LABEL,
        Column("capacity_mw", "float", "The PV rating.", "MW", at_least=0),
        Column("limit", "text", "The limit that stops more.", one_of=LIMITS),
        period("period", "When it does."),
        Column("rules_answer", "bool", "Whether local rules answer the new PV.", nullable=True),
    ),
    key=("stage", "bus"),
)

FINDINGS = Table(
    "findings",
    "What was noticed in the input or the plan. An `info` is an assumption or a note.",
    (
        Column("severity", "text", "How severe.", one_of=("error", "warning", "info")),
        Column("source", "text", "What it is about.", one_of=("input", "partition", "plan")),
        Column("file", "text", "The input file.", nullable=True),
        Column("table", "text", "The table.", nullable=True),
        Column("row", "text", "The row.", nullable=True),
        Column("column", "text", "The column.", nullable=True),
        Column("message", "text", "The finding in words."),
    ),
)

TABLES: tuple[Table, ...] = (
    PERIODS,
    SETPOINTS,
    INVESTMENTS,
    COSTS,
    CLUSTERS,
    SENSITIVITIES,
    PARTITION_SCORES,
    BOUNDS,
    BUSES,
    BRANCHES,
    BUS_RESULTS,
    BRANCH_RESULTS,
    TOTALS,
    VIOLATIONS,
    CHANGES,
    REASONS,
    BASELINES,
    HOSTING_CAPACITY,
    OUTAGES,
    OUTAGES_BEFORE,
    RELIABILITY,
    FINDINGS,
    CONTROLS,
    CONNECTIONS,
    FLEXIBILITY,
    *STAGE_TABLES,
)
