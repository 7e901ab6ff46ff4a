"""Great Expectations suites, derived from the data contracts."""

import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import great_expectations as gx
import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)

from feederplan.data_contracts.declarations import Column, Table
from feederplan.errors import Finding
from feederplan.grid.columns import json_id

MAX_ROWS_NAMED = 1000
LONG_TABLE = 50_000  # rows; its text is kept as categories, and its `_witnesses` are checked first

# Great Expectations keeps its current context in a global, and threads corrupt its verdicts.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class _Rule:
    """An expectation, and what to say of a row that fails it; `{}` stands for the value."""

    expectation: Any
    column: str | None
    cause: str


@dataclass(frozen=True)
class _Checked:
    """A table ready for its suite: `cells` is numbered from 0 and has the derived columns."""

    contract: Table
    given: pd.DataFrame
    cells: pd.DataFrame
    rules: tuple[_Rule, ...]


def check_tables(frames: Mapping[str, pd.DataFrame], contracts: Iterable[Table]) -> list[Finding]:
    """Every breach of the contracts, as errors. A finding's row is the frame's index."""
    contracts = tuple(contracts)
    findings = [
        Finding("error", "the table is missing", contract.name)
        for contract in contracts
        if contract.name not in frames
    ]
    with _ONE_AT_A_TIME:
        batches = _batches(_context(), "tables")
        for table in _prepared(frames, contracts):
            if len(table.cells) > LONG_TABLE:
                some = batches.get_batch({"dataframe": _witnesses(table.cells)})
                if not _failed_rules(table, some):
                    continue
            findings += _breaches(table, batches.get_batch({"dataframe": table.cells}))
    return findings


def write_data_docs(
    frames: Mapping[str, pd.DataFrame], contracts: Iterable[Table], folder: str | Path
) -> Path:
    """Validate the tables and write Data Docs into a local folder. Returns the first page."""
    # A site is built by emptying its folder, so it is built aside.
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as site:
        context = _context(site)
        for table in _prepared(frames, tuple(contracts)):
            name = table.contract.name
            suite = context.suites.add(_suite(name, table.rules))
            definition = gx.ValidationDefinition(
                name=name, data=_batches(context, name), suite=suite
            )
            context.validation_definitions.add(definition).run(
                batch_parameters={"dataframe": table.cells},
                result_format={"result_format": "BASIC", "partial_unexpected_count": 0},
            )
        context.build_data_docs()
        shutil.copytree(site, folder, dirs_exist_ok=True)
    return Path(folder) / "index.html"


def _context(site: str | None = None) -> Any:
    config = DataContextConfig(
        analytics_enabled=False,
        progress_bars=ProgressBarsConfig(globally=False),
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
    )
    if site is not None:
        backend = {"class_name": "TupleFilesystemStoreBackend", "base_directory": site}
        config.data_docs_sites = {
            "run": {
                "class_name": "SiteBuilder",
                "show_how_to_buttons": False,
                "store_backend": backend,
                "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
            }
        }
    return gx.get_context(mode="ephemeral", project_config=config)


def _batches(context: Any, name: str) -> Any:
    asset = context.data_sources.add_pandas(name).add_dataframe_asset(name)
    return asset.add_batch_definition_whole_dataframe(name)


def _suite(name: str, rules: Iterable[_Rule]) -> Any:
    return gx.ExpectationSuite(name, expectations=[rule.expectation for rule in rules])


def _prepared(frames: Mapping[str, pd.DataFrame], contracts: Iterable[Table]) -> Iterator[_Checked]:
    for contract in contracts:
        if contract.name in frames:
            given = frames[contract.name]
            cells: dict[str, pd.Series] = {}
            rules = list(_table_rules(contract, given, cells))
            if len(given):
                for column in contract.columns:
                    if column.name in given:
                        rules += _column_rules(column, given[column.name], frames, cells)
            frame = pd.DataFrame({name: values.array for name, values in cells.items()}, copy=False)
            frame = frame if cells else pd.DataFrame(index=range(len(given)))
            unique = [_numbered(rule, number) for number, rule in enumerate(rules)]
            yield _Checked(contract, given, frame, tuple(unique))


def _numbered(rule: _Rule, number: int) -> _Rule:
    """Results come back in any order; the number leads from each to its rule."""
    rule.expectation.meta = {"rule": number}
    return rule


def _table_rules(
    contract: Table, given: pd.DataFrame, cells: dict[str, pd.Series]
) -> Iterator[_Rule]:
    for column in contract.columns:
        if column.name not in given:
            yield _Rule(gxe.ExpectColumnToExist(column=column.name), column.name, "is missing")
    if not contract.may_be_empty:
        yield _Rule(gxe.ExpectTableRowCountToBeBetween(min_value=1), None, "the table is empty")
    key = list(contract.key)
    if key and len(given) and set(key) <= set(given):
        name = f"{', '.join(key)} is unique"
        cause = "{} occurs more than once" if len(key) == 1 else f"repeats its {', '.join(key)}"
        yield _holds(name, ~given.duplicated(key), key[-1], cause, cells)


def _column_rules(
    column: Column,
    values: pd.Series,
    frames: Mapping[str, pd.DataFrame],
    cells: dict[str, pd.Series],
) -> Iterator[_Rule]:
    name = column.name
    cells[name], fits = _typed(column, values)
    if not fits.all():
        wanted = {"int": "a whole number", "float": "a number", "bool": "true or false"}
        cause = f"{{}} is not {wanted[column.type]}"
        yield _holds(f"{name} is {column.type}", fits, name, cause, cells)
    if not column.nullable:  # every other expectation passes a blank
        present = name if fits.all() else f"{name} as given"
        cells.setdefault(present, values)
        yield _Rule(gxe.ExpectColumnValuesToNotBeNull(column=present), name, "is blank")
    if (column.at_least, column.above, column.at_most) != (None, None, None):
        yield _range_rule(column)
    if column.one_of:
        allowed = gxe.ExpectColumnValuesToBeInSet(column=name, value_set=list(column.one_of))
        yield _Rule(allowed, name, f"{{}} is not one of {', '.join(column.one_of)}")
    if column.refers_to:
        table, _, target = column.refers_to.partition(".")
        if table in frames and target in frames[table]:
            known = values.isin(frames[table][target]) | values.isna()
            cause = f"there is no {table} {{}}"
            yield _holds(f"{name} is in {column.refers_to}", known, name, cause, cells)


def _holds(
    name: str, truth: pd.Series, column: str, cause: str, cells: dict[str, pd.Series]
) -> _Rule:
    """A derived column that must be true: a set of many ids makes an expectation very slow."""
    cells[name] = truth
    return _Rule(gxe.ExpectColumnValuesToBeInSet(column=name, value_set=[True]), column, cause)


def _typed(column: Column, values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The values that have the column's type, the others blank; and which those are."""
    kinds = {"int": "iu", "float": "iuf", "bool": "b"}
    if column.type == "text" and values.dtype == object and len(values) > LONG_TABLE:
        codes, texts = pd.factorize(values)
        values = pd.Series(pd.Categorical.from_codes(codes, texts, validate=False))
    if column.type == "text" or values.dtype.kind in kinds[column.type]:
        return values, pd.Series([True])
    numbers = pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    if column.type == "int":
        numbers = numbers.where(np.isfinite(numbers) & (numbers == numbers.round()))
    if column.type == "bool":
        numbers = numbers.where(numbers.isin([0, 1]))
    return numbers, numbers.notna() | values.isna()


def _range_rule(column: Column) -> _Rule:
    strict = column.above is not None
    lowest = column.above if strict else column.at_least
    words = {"at least": column.at_least, "above": column.above, "at most": column.at_most}
    wanted = " and ".join(f"{word} {limit:g}" for word, limit in words.items() if limit is not None)
    expectation = gxe.ExpectColumnValuesToBeBetween(
        column=column.name, min_value=lowest, strict_min=strict, max_value=column.at_most
    )
    return _Rule(expectation, column.name, f"is {{}}, but must be {wanted} {column.unit}".strip())


def _witnesses(cells: pd.DataFrame) -> pd.DataFrame:
    """Rows that break each rule that any row breaks: a column's first blank, and its extremes.

    Text has no extremes, so each text has a row.
    """
    rows = [0]
    for _, values in cells.items():
        is_blank = values.isna().to_numpy()
        rows.append(int(is_blank.argmax()))
        if values.dtype.kind not in "iufb":
            rows += values.index[~values.duplicated()].tolist()
        elif not is_blank.all():
            rows += [int(values.argmin()), int(values.argmax())]
    return cells.iloc[np.unique(rows)]


def _failed_rules(table: _Checked, batch: Any) -> list[_Rule]:
    if not table.rules:
        return []
    verdict = batch.validate(_suite("all", table.rules), result_format="BOOLEAN_ONLY")
    failed = [one.expectation_config.meta["rule"] for one in verdict.results if not one.success]
    return [table.rules[number] for number in sorted(failed)]


def _breaches(table: _Checked, batch: Any) -> Iterator[Finding]:
    for rule in _failed_rules(table, batch):
        detail = batch.validate(rule.expectation, result_format="COMPLETE").result
        rows = detail.get("unexpected_index_list")
        if not rows:
            yield Finding("error", rule.cause, table.contract.name, column=rule.column)
            continue
        # The result holds only the first 200 values, so they are looked up by position.
        for row, value in table.given[rule.column].iloc[rows[:MAX_ROWS_NAMED]].items():
            cause = rule.cause.replace("{}", _shown(value), 1)
            yield Finding("error", cause, table.contract.name, json_id(row), rule.column)
        if len(rows) > MAX_ROWS_NAMED:
            more = f"{len(rows) - MAX_ROWS_NAMED} more rows have the same fault"
            yield Finding("error", more, table.contract.name, column=rule.column)


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)[:80]
