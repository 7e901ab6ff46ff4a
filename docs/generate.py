"""Write the study reference and the data dictionary from their declarations: `make docs`."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from feederplan.data_contracts import batches, outputs
from feederplan.data_contracts.declarations import Column, Table
from feederplan.data_contracts.manifest_keys import MANIFEST
from feederplan.study import Study
from feederplan.study.keys import section_of

GENERATED = "<!-- Written by `make docs` from {}. Edit that, not this page. -->"

STUDY = """# Study reference

A study is a TOML file. Paths start in its folder, an unknown key is an error, and
`--set table.key=value` overrides any key. A measure whose table is absent is not used.
"""

DATA = """# Data dictionary

A run is the folder `DIR/study=NAME/run=ID/`. It has `manifest.json`, the planned pandapower
network as `network.json`, the study as it was read, `report.html`, and the tables below as
Parquet. Every run has every table, with the same schema. Ids are the input's, and signs are
pandapower's. A type with `?` may be null.
"""


def pages() -> dict[str, str]:
    study = [GENERATED.format("feederplan/study/"), STUDY, *_sections(Study, "")]
    data = [GENERATED.format("data_contracts/"), DATA, "## manifest.json\n"]
    data.append(_table(("Key", "Meaning"), ((f"`{key}`", text) for key, text in MANIFEST.items())))
    data += map(_dictionary_entry, (*outputs.TABLES, batches.FLEET, batches.SWEEP))
    return {"study.md": "\n".join(study), "data.md": "\n".join(data)}


def _sections(model: type[BaseModel], name: str) -> Iterator[str]:
    inner = {key: section_of(field.annotation) for key, field in model.model_fields.items()}
    rows = [
        (f"`{key}`", _default(field), field.description or f"See `{name}.{key}`.")
        for key, field in model.model_fields.items()
        if name or inner[key] is None
    ]
    heading = f"## {name}\n\n{' '.join((model.__doc__ or '').split())}\n\n" if name else ""
    yield heading + _table(("Key", "Default", "Meaning"), rows)
    for key, section in inner.items():
        if section is not None:
            yield from _sections(section, f"{name}.{key}".removeprefix("."))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "none"
    value: Any = field.get_default(call_default_factory=True)
    is_blank = value is None or isinstance(value, BaseModel) or value in ((), {})
    return "" if is_blank else f"`{json.dumps(value)}`"


def _dictionary_entry(table: Table) -> str:
    key = f" Key: {', '.join(f'`{name}`' for name in table.key)}." if table.key else ""
    rows = (
        (f"`{column.name}`", column.type + "?" * column.nullable, column.unit, _meaning(column))
        for column in table.columns
    )
    columns = _table(("Column", "Type", "Unit", "Meaning"), rows)
    return f"## {table.name}\n\n{table.meaning}{key}\n\n{columns}"


def _meaning(column: Column) -> str:
    values = ", ".join(f"`{value}`" for value in column.one_of)
    return column.meaning + (f" One of {values}." if values else "")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows)
    lines = [header, ["---"] * len(header), *cells]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
