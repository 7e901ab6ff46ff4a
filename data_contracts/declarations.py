"""The words in which a table is declared."""

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

ARROW_TYPES = {"int": pa.int64(), "float": pa.float64(), "text": pa.string(), "bool": pa.bool_()}


@dataclass(frozen=True)
class Column:
    """A column's type and meaning, and the values that it may hold."""

    name: str
    type: Literal["int", "float", "text", "bool"]
    meaning: str
    unit: str = ""
    nullable: bool = False
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    one_of: tuple[str, ...] = ()
    refers_to: str | None = None  # "table.column"


@dataclass(frozen=True)
class Table:
    """The source of a table's Parquet schema, its expectations and its dictionary entry."""

    name: str
    meaning: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    may_be_empty: bool = True
    may_be_absent: bool = False  # from a run of an earlier release; it then reads as empty

    @property
    def arrow_schema(self) -> pa.Schema:
        return pa.schema(
            pa.field(
                column.name,
                ARROW_TYPES[column.type],
                column.nullable,
                {"meaning": column.meaning, "unit": column.unit},
            )
            for column in self.columns
        )
