"""The summary tables of a fleet and of a sweep."""

from feederplan.data_contracts.common_columns import MONEY, MONEY_A_YEAR, figure
from feederplan.data_contracts.declarations import Column, Table

# Each is the manifest's value of the same name, at the top or under `built`.
FIGURES = (
    Column("robustness", "text", "`proved` or `searched`.", nullable=True),
    figure("nominal_cost", "The annual cost under the forecast.", MONEY_A_YEAR),
    figure("worst_cost", "The annual cost in the costliest scenario found.", MONEY_A_YEAR),
    figure("lower_bound", "No plan has a lower worst-case cost.", MONEY_A_YEAR),
    figure("gap", "The relative gap between the bounds."),
    figure("capex", "The price of all investments.", MONEY),
    Column("lines", "int", "How many new lines.", nullable=True),
    Column("line_upgrades", "int", "How many lines are upgraded.", nullable=True),
    Column("trafo_upgrades", "int", "How many transformers are upgraded.", nullable=True),
    figure("pv_mw", "New PV.", "MW"),
    figure("storage_mw", "The power of new storage.", "MW"),
    figure("storage_mwh", "Its energy capacity.", "MWh"),
)
_OUTCOME = (
    Column("study", "text", "The study's name; its file's, if it could not be read."),
    Column(
        "status",
        "text",
        "`verified`; `failed`: no plan holds the limits; `bad_input`; `error`: anything else.",
        one_of=("verified", "failed", "bad_input", "error"),
    ),
    *FIGURES,
    Column("message", "text", "What went wrong.", nullable=True),
    Column("folder", "text", "The run's folder, relative to this table's.", nullable=True),
    Column("seconds", "float", "The time that the study took.", "s", at_least=0),
)

FLEET = Table(
    "fleet",
    "What became of each study of a fleet.",
    (
        Column("file", "text", "The study's file in the fleet's folder."),
        Column("unchanged", "bool", "Its last run had the same inputs, settings and code."),
        *_OUTCOME,
    ),
    key=("file",),
)

SWEEP = Table(
    "sweep",
    "Cost against protection for each variant. Each varied key adds a column of its name.",
    (
        Column("variant", "int", "From 1.", at_least=1),
        Column("setting", "text", "The varied keys with their values."),
        figure(
            "protection",
            "The share of random trials in which the plan held the limits. They are drawn for every"
            " variant from one set, with the widest deviations and budgets of the sweep.",
        ),
        *_OUTCOME,
    ),
    key=("variant",),
)
