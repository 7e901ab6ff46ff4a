"""The keys of a study as people type them, and what to say when one is wrong."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from feederplan.errors import Finding, input_error
from feederplan.files import size_limits
from feederplan.study.schema import Study


def _parts(annotation: Any) -> Iterator[Any]:
    """A type, and the types and literal values within it."""
    yield annotation
    for inner in get_args(annotation):
        yield from _parts(inner)


def section_of(annotation: Any) -> type[BaseModel] | None:
    """The table that a key holds, alone or in a list."""
    parts = list(_parts(annotation))
    if any(get_origin(part) in (dict, Mapping) for part in parts):
        return None
    classes = (part for part in parts if isinstance(part, type) and not get_origin(part))
    return next((part for part in classes if issubclass(part, BaseModel)), None)


def _plain(key: str) -> str:
    return key.strip().casefold().replace("-", "_").replace(" ", "_")


def tidy(mapping: Mapping[str, Any], file: str | None) -> dict[str, Any]:
    """A copy in which known keys and fixed words have their own spelling, and text is trimmed."""
    return _tidy(mapping, Study, "", file)


def _tidy(value: Any, annotation: Any, key: str, file: str | None) -> Any:
    if key.count(".") > size_limits.MAX_NESTING:
        raise input_error("is nested too deeply", file=file)
    if isinstance(value, Mapping):
        return _tidy_table(value, section_of(annotation), key, file)
    if isinstance(value, list | tuple):
        return [
            _tidy(item, section_of(annotation), f"{key}{i}.", file) for i, item in enumerate(value)
        ]
    types = list(_parts(annotation))
    if isinstance(value, bool) and (int in types or float in types) and bool not in types:
        raise input_error(f"{key[:-1]}: needs a number, not {str(value).lower()}", file=file)
    if type(value) is int and str in types and int not in types and not get_origin(annotation):
        return str(value)  # as in `--set name=2030`
    if not isinstance(value, str):
        return value
    fixed = (word for part in types if get_origin(part) is Literal for word in get_args(part))
    matches = (word for word in fixed if str(word).casefold() == value.strip().casefold())
    return next(matches, value.strip(" "))


def _tidy_table(
    table: Mapping[str, Any], section: type[BaseModel] | None, key: str, file: str | None
) -> dict[str, Any]:
    fields = section.model_fields if section else {}
    result: dict[str, Any] = {}
    for given, value in table.items():
        name = _plain(str(given)) if _plain(str(given)) in fields else given
        if name in result:
            raise input_error(f"{key}{name} is given twice", file=file)
        annotation = fields[name].annotation if name in fields else None
        result[name] = _tidy(value, annotation, f"{key}{name}.", file)
    return result


def known_keys(section: type[BaseModel] = Study, prefix: str = "") -> Iterator[str]:
    """Every dotted key."""
    for name, field in section.model_fields.items():
        yield prefix + name
        if inner := section_of(field.annotation):
            yield from known_keys(inner, f"{prefix}{name}.")


def explain(error: ValidationError, given: Mapping[str, Any], file: str | None) -> list[Finding]:
    """One finding for each key that is wrong."""
    causes: dict[str, list[ErrorDetails]] = {}
    for detail in error.errors():
        causes.setdefault(_key(detail, given), []).append(detail)
    # Of the forms that a key may take, the one that failed furthest in was meant.
    keys = [key for key in causes if not _failed_within(key, causes)]
    return [Finding("error", _message(key, causes[key]), file=file) for key in keys]


def _failed_within(key: str, causes: Mapping[str, list[ErrorDetails]]) -> bool:
    return any(other.startswith((f"{key}.", f"{key}[")) for other in causes)


def _key(detail: ErrorDetails, given: Any) -> str:
    """The place of an error, without the names that pydantic gives the members of a union."""
    key = ""
    for part in detail["loc"]:
        if isinstance(given, dict) and part in given:
            key, given = f"{key}.{part}", given[part]
        elif isinstance(given, list) and isinstance(part, int) and part < len(given):
            key, given = f"{key}[{part}]", given[part]
    if detail["type"] == "missing":
        key = f"{key}.{detail['loc'][-1]}"
    return key.removeprefix(".")


def _message(key: str, details: list[ErrorDetails]) -> str:
    kind = details[0]["type"]
    if kind == "extra_forbidden":
        return f"unknown key {key!r}; {_nearest(key)}"
    if kind == "missing":
        return f"{key} is missing"
    if kind == "value_error":
        return f"{key or 'study'}: {details[0]['msg'].removeprefix('Value error, ')}"
    wanted = " or ".join(dict.fromkeys(_wanted(detail) for detail in details))
    return f"{key} is {repr(details[0]['input'])[:60]}, and should be {wanted}"


def _wanted(detail: ErrorDetails) -> str:
    plain = {
        "tuple_type": "a list",
        "model_type": "a table",
        "dict_type": "a table",
        "string_type": "text",
        "string_too_short": "some text",
        "string_pattern_mismatch": 'a share such as "30%"' if "%" in detail["msg"] else "",
    }
    return (
        plain.get(detail["type"]) or detail["msg"].removeprefix("Input should be ").split(", u")[0]
    )


def _nearest(key: str) -> str:
    """A close key of the same table, or else this key in another table."""
    table, _, name = key.rpartition(".")
    table, name = re.sub(r"\[\d+\]", "", table), _plain(name)
    known = [other.rpartition(".") for other in known_keys()]
    beside = [other for parent, _, other in known if parent == table]
    elsewhere = ["".join(other) for other in known if other[2] == name]
    close = difflib.get_close_matches(name, beside, 1, 0.8 if elsewhere else 0.5)
    if close:
        return f"did you mean {f'{table}.{close[0]}'.removeprefix('.')!r}?"
    if elsewhere:
        return f"did you mean {' or '.join(map(repr, elsewhere[:3]))}?"
    return f"known here are {', '.join(beside)}" if beside else "see the study reference"
