"""The keys that say how a network's tables were read, and those that it leaves open."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from feederplan.errors import Finding, InputError
from feederplan.reading.networks.network_reader import plain_tables, read_network
from feederplan.reading.networks.tabular.assembly import network_of
from feederplan.reading.networks.tabular.roles import assign_roles
from feederplan.study.network_table import Network

_TEXT = r'"(?:[^"\\]|\\.)*"'
_KEY = rf"network\.((?:\w+|{_TEXT})(?:\.(?:\w+|{_TEXT}))*)(?: = ({_TEXT}))?"


def network_keys(settings: Network) -> tuple[list[str], int]:
    """Lines for the table `[network]`, and how many things are open. Those are comments."""
    try:
        findings = read_network(settings)[1]
    except InputError as error:
        findings = list(error.findings)
    errors = [found for found in findings if found.severity == "error"]
    warnings = [found for found in findings if found.severity == "warning"]
    # After an error the reader cannot tell whether it would find the source.
    warnings += [
        one
        for one in findings
        if one.message.endswith("; set network.sources") and one not in errors
    ]
    offered = {key for found in errors for key, _ in _advised(found)}
    inferred = [f"{key} = {value}" for key, value in _inferred(settings) if key not in offered]
    lines = ["", "# How the tables were understood. Correct what is wrong."] if inferred else []
    lines += inferred
    lines += _open("Left open. Remove the `#` before the key that is right.", errors)
    lines += _open("Worth a look.", warnings)
    if ignored := [name for found in (*errors, *warnings) for name in _ignored(found)]:
        lines += [
            "",
            "# Keep here only what does not matter.",
            f"# ignore = [{', '.join(ignored)}]",
        ]
    return lines, len(errors)


def _inferred(settings: Network) -> Iterator[tuple[str, str]]:
    try:
        tables = plain_tables(settings)
        sheets, _ = assign_roles(tables, settings, "")
    except InputError:
        return
    with suppress(InputError):  # the columns are entered as far as the reading gets
        network_of(sheets, settings, "")
    for role, some in sheets.items():
        # A mapping holds for every table of its role, and cannot name two that are joined.
        if len(some) == 1 and any(some[0].table.headers == table.headers for table in tables):
            yield f"tables.{role}", _text(some[0].table.place)
            for name, header in some[0].fields.items():
                if len(some[0].headers(name)) == 1:
                    yield f"columns.{role}.{name}", _text(header)


def _open(heading: str, findings: Iterable[Finding]) -> list[str]:
    lines: list[str] = []
    for found in findings:
        lines.append("#   " + re.sub(r"[\x00-\x1f\x7f]", " ", str(found)))
        keys = (f"# {key} = {value}".rstrip() for key, value in _advised(found))
        lines += [key for key in dict.fromkeys(keys) if key not in lines]
    return ["", f"# {heading}", *lines] if lines else []


def _advised(found: Finding) -> list[tuple[str, str]]:
    """The keys that a message says to set, each with the value that it offers, if any."""
    advice = re.search(r"\bset network\..*", found.message)
    keys = re.findall(_KEY, advice[0]) if advice else []
    return [(key, value) for key, value in keys if key != "ignore"]


def _ignored(found: Finding) -> list[str]:
    return re.findall(rf"add ({_TEXT}) to network\.ignore", found.message)


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
