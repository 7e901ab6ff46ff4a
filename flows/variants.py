"""The variants of a study that a sweep plans."""

import itertools
import json
import math
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from feederplan.errors import input_error
from feederplan.files.access import file_name
from feederplan.files.stores import without_secrets
from feederplan.flows.requests import Batch, Entry, load_with_retries

MAX_VARIANTS = 1000


def sweep_order(
    file: str, vary: Sequence[str], together: bool, overrides: Sequence[str], out: str, trials: int
) -> Batch:
    """Every variant is checked before any is planned."""
    points = variants(vary, together)
    studies = [load_with_retries(file, [*overrides, *settings(values)]) for values in points]
    name, entries = studies[0].name, []
    for number, (study, values) in enumerate(zip(studies, points, strict=True), start=1):
        named = study.model_copy(update={"name": f"{name}-{number}"})
        entries.append(Entry(file_name(file), named, _shown(values)))
    return Batch("sweep", name, tuple(entries), out, trials)


def variants(vary: Sequence[str], together: bool) -> list[dict[str, Any]]:
    """Each `key,key=[values]` is an axis. Axes are crossed, or move `together`."""
    axes = [_axis(text) for text in vary]
    if not axes:
        raise input_error("say what to vary, such as --vary 'uncertainty.budget_pv=[0, 2, 4]'")
    keys = [key for axis in axes for key in axis[0]]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise input_error(f"--vary names {repeated[0]} more than once")
    lengths = [len(axis) for axis in axes]
    if together and len(set(lengths)) > 1:
        raise input_error(f"--together needs lists of one length, and these have {lengths}")
    if (count := lengths[0] if together else math.prod(lengths)) > MAX_VARIANTS:
        raise input_error(f"the sweep has {count} variants, and the most is {MAX_VARIANTS}")
    points = zip(*axes, strict=True) if together else itertools.product(*axes)
    return [{key: value for part in point for key, value in part.items()} for point in points]


def settings(values: Mapping[str, Any]) -> list[str]:
    return [f"{key}={as_toml(value)}" for key, value in values.items()]


def as_toml(value: Any) -> str:
    """On one line, which tomli-w does not promise."""
    if isinstance(value, dict):
        pairs = (f"{as_toml(key)} = {as_toml(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(as_toml(item) for item in value) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _shown(value: Any) -> Any:
    """The sweep's table is published, and a varied source may be a signed URL."""
    if isinstance(value, dict):
        return {key: _shown(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_shown(item) for item in value]
    return without_secrets(value) if isinstance(value, str) else value


def _axis(text: str) -> list[dict[str, Any]]:
    names, _, listed = text.partition("=")
    keys = [key.strip() for key in names.split(",")]
    try:
        values = tomllib.loads(f"values = {listed}")["values"]
    except (ValueError, RecursionError):
        values = None
    if not (isinstance(values, list) and values and all(keys)):
        raise input_error(
            f"--vary {text!r}: write table.key=[first, second], with text in quotation marks"
        )
    return [dict.fromkeys(keys, value) for value in values]
