"""From a TOML file and `--set` overrides to a `Study`."""

import logging
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from feederplan.errors import InputError, input_error
from feederplan.files import size_limits
from feederplan.files.access import file_name, is_url, read_bytes
from feederplan.files.decoding import decode
from feederplan.study.keys import explain, tidy
from feederplan.study.paths import Place
from feederplan.study.schema import Study

SERIES_FILES = ("load", "pv", "storage")  # a path, or a table with the path as its `source`
TOML_HINTS = (
    (
        r"^(load|pv|storage)\.|^\[profiles\.(load|pv|storage)\]",
        'beside other keys, give the file of a series as in load.source = "meter.csv"',
    ),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands marks"),
    ("[\u201c\u201d\u201e\u2018\u2019]", "use straight quotation marks"),
    (r'"[^"]*\\', "write a path with / or in single quotation marks"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[\d.]+\s*%", 'write a share as 0.3, and a budget as "30%"'),
    (r"=\s*[^\W\d]", "text needs quotation marks"),
)


def load_study(path: str | Path, overrides: Sequence[str] = ()) -> Study:
    """Read a study from a path or URL. Its paths become absolute, and its name has a default."""
    source, file = str(path), file_name(str(path))
    text, findings = decode(read_bytes(source, size_limits.MAX_STUDY_BYTES), file)
    mapping = tidy(_parse_toml(text, file), file)
    if findings and not repr(mapping).isascii():
        if re.search(r"[^\x00-\x7f]{3}", repr(mapping)):  # as no western word has
            raise input_error("is not UTF-8; save it as that", file=file, row=findings[0].row)
        logging.getLogger(__name__).warning("%s", findings[0])
    mapping.setdefault("name", default_name(source))
    return parse_study(with_overrides(mapping, overrides), _folder_of(source), file)


def default_name(source: str) -> str:
    """The name of the study's file. Many are called `study.toml`, and these go by their folder."""
    stem, folder = Path(file_name(source)).stem, _folder_of(source)
    folder = file_name(folder if is_url(folder) else os.path.normpath(folder))
    return folder if stem == "study" and folder.strip("./\\ ") else stem


def _folder_of(source: str) -> str:
    if is_url(source):
        return source.partition("?")[0].rpartition("/")[0]
    return str(Path(source).absolute().parent)


def portable(study: Study) -> dict[str, Any]:
    """The study's settings wherever it lies: a file goes by its name, without its folder."""
    return study.model_dump(mode="json", context=file_name)


def parse_study(
    mapping: Mapping[str, Any], folder: str | Path = ".", file: str | None = None
) -> Study:
    """A study from its tables, with paths taken from `folder`."""
    given = {"name": "study", **tidy(mapping, file)}
    try:
        return Study.model_validate(given, context=Place(str(folder)))
    except ValidationError as error:
        raise InputError(explain(error, given, file)) from None


def with_overrides(mapping: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A copy with each `table.key=value` set. A value is TOML, or else bare text."""
    result = tidy(mapping, None)
    for override in overrides:
        key, equals, value = override.partition("=")
        parts = [part.strip() for part in key.split(".")]
        if not equals or not all(parts):
            raise input_error(f"--set {override!r}: write table.key=value")
        change = _parse_value(value.strip())
        for part in reversed(parts):
            change = {part: change}
        _merge(result, tidy(change, None), len(parts))
    return result


def _merge(mapping: dict[str, Any], change: dict[str, Any], depth: int) -> None:
    ((key, value),) = change.items()
    if depth > 1 and key in SERIES_FILES and isinstance(mapping.get(key), str):
        mapping[key] = {"source": mapping[key]}
    if depth > 1 and isinstance(mapping.get(key), dict):
        _merge(mapping[key], value, depth - 1)
    else:
        mapping[key] = value


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _parse_toml(text: str, file: str) -> dict[str, Any]:
    # Web pages and word processors put these in place of spaces; quoted text keeps them.
    text = re.sub(
        "\"[^\"\n]*\"|'[^'\n]*'|([\u00a0\u200b\u202f])", lambda m: " " if m[1] else m[0], text
    )
    if re.search(rf"(?m)^[^=#\n.]*(\.[^=#\n.]*){{{size_limits.MAX_NESTING}}}", text):
        raise input_error("is nested too deeply", file=file)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise input_error("is nested too deeply", file=file) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        row = int(place[1]) if place else None
        line = text.split("\n")[row - 1].strip()[:100] if row else ""
        hint = next((f"; {hint}" for sign, hint in TOML_HINTS if re.search(sign, line)), "")
        cause = str(error).partition(" (at line")[0] + (f" in {line!r}" if line else "")
        raise input_error(f"is not valid TOML: {cause}{hint}", file=file, row=row) from None


def input_files(study: Study) -> dict[str, str]:
    """Every file or folder that a study names, under its dotted key."""
    place, given = Place("."), study.model_dump()
    located = Study.model_validate(given, context=place).model_dump()
    return {key: text for key, text in _texts(located, "") if text in place.files}


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict | tuple):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(inner, f"{key}.{part}" if key else str(part))
