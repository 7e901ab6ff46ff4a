"""The statements of a MATPOWER case file. They are recognised by their form and never run."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from feederplan.errors import input_error

# MATPOWER's names for the columns, in order.
COLUMNS = {
    "bus": ("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV"),
    "gen": ("GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS"),
    "branch": (
        *("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C"),
        *("TAP", "SHIFT", "BR_STATUS"),
    ),
}
MAX_EXPRESSION = 200

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "acos")}
_TOKEN = re.compile(
    r"""'[^'\n]*'|"[^"\n]*"|%[^\n]*|\.\.\.[^\n]*\n?|[][{}();\n]|[^][{}();\n'"%.]+|."""
)
_NO_EFFECT = re.compile(r"\[[\w\s,~]*\]\s*=\s*idx_(bus|brch|gen|cost)|define_constants|end|return")
_COLUMNS_OF = r"(?:\w+\.)?(\w+)\(\s*:\s*,([\w\s,\[\]:]+)\)"
_CONVERSION = re.compile(rf"{_COLUMNS_OF}\s*=\s*{_COLUMNS_OF}\s*(\.?[*/].*)")
_ASSIGNMENT = re.compile(r"(\w+\.)?([A-Za-z]\w*(?:\.\w+)*)\s*=(.*)", re.DOTALL)
# A continued line: it is a space, but the lines after it count on.
_CONTINUED = "\v"


class _Unknown(Exception):
    """A statement or number in no recognised form."""


@dataclass
class CaseFile:
    """Matrices are indexed by their rows' lines in the file."""

    numbers: dict[str, float] = field(default_factory=dict)
    matrices: dict[str, pd.DataFrame] = field(default_factory=dict)
    conversions: list[tuple[int, str]] = field(default_factory=list)


def parse_case(text: str, file: str) -> CaseFile:
    case = CaseFile()
    for count, (line, statement) in enumerate(_statements(text, file)):
        flat = statement.replace(_CONTINUED, " ").strip()
        if count == 0 and re.match(r"function\b", flat):
            continue
        if flat in ("return", "end"):
            break
        try:
            _take(case, statement, line, file)
        except _Unknown:
            message = (
                f"the statement {' '.join(flat[:80].split())!r} is neither data nor a conversion "
                "of units, and a case file is never run. Remove it, or save the case from MATPOWER"
            )
            raise input_error(message, file=file, row=line) from None
    return case


def _statements(text: str, file: str) -> Iterator[tuple[int, str]]:
    """Each with its first line, and without comments."""
    line, start, depth = 1, 1, 0
    pieces: list[str] = []
    for found in _TOKEN.finditer(_without_blocks(text) + "\n"):
        token = found[0]
        if token in (";", "\n") and depth == 0:
            if pieces:
                yield start, "".join(pieces).rstrip()
            pieces = []
        elif token.startswith("..."):
            pieces += [_CONTINUED] * bool(pieces)
        elif not token.startswith("%") and (pieces or token.strip()):
            start = start if pieces else line
            pieces.append(token if pieces else token.lstrip())
            depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        line += token.endswith("\n")
    if pieces:
        raise input_error("a bracket is not closed; is the file cut short?", file=file, row=start)


def _without_blocks(text: str) -> str:
    """`%{` and `%}`, each on a line of its own, enclose a comment."""
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def _take(case: CaseFile, statement: str, line: int, file: str) -> None:
    flat = statement.replace(_CONTINUED, " ")
    is_short = len(flat) < 5 * MAX_EXPRESSION
    if is_short and _NO_EFFECT.fullmatch(flat):
        return
    if is_short and (conversion := _CONVERSION.fullmatch(flat)):
        _convert(case, *conversion.groups())
        case.conversions.append((line, " ".join(flat.split())))
        return
    assignment = _ASSIGNMENT.fullmatch(statement)
    if not assignment:
        raise _Unknown
    name, value = assignment[2], assignment[3].strip()
    if value.startswith("[") and value.endswith("]"):
        case.matrices[name] = _matrix(case, value[1:-1], line, name, file)
    elif name in (*COLUMNS, "mpc"):
        raise _Unknown
    elif not re.fullmatch(r"""'[^']*'|"[^"]*"|\{[^(]*\}""", re.sub(r"'[^'\n]*'", "''", value)):
        case.numbers[f"mpc.{name}" if assignment[1] else name] = _number(case, value)


def _matrix(case: CaseFile, body: str, line: int, name: str, file: str) -> pd.DataFrame:
    rows: list[list[float]] = []
    lines = []
    for text in body.split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            if rows and len(cells) != len(rows[0]):
                message = f"has {len(cells)} values, but the first row has {len(rows[0])}"
                raise input_error(message, file=file, table=name, row=line)
            try:
                rows.append([_cell(case, cell) for cell in cells])
            except _Unknown as error:
                message = f"{str(error)[:60]!r} is not a number"
                raise input_error(message, file=file, table=name, row=line) from None
            lines.append(line)
        line += 1 + text.count(_CONTINUED)
    return pd.DataFrame(np.array(rows, float), lines)


def _cell(case: CaseFile, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return _number(case, text)


def _convert(case: CaseFile, name: str, into: str, same: str, out_of: str, by: str) -> None:
    """Some columns become these or others of the same matrix, times a constant."""
    if name != same or name not in COLUMNS or name not in case.matrices:
        raise _Unknown
    matrix = case.matrices[name]
    targets, sources = (_columns(name, text, matrix.shape[1]) for text in (into, out_of))
    outside_brackets = re.sub(r"\d[eE][-+]\d|\(.*\)", "", by)
    if len(targets) != len(sources) or re.search("[-+]", outside_brackets):
        raise _Unknown
    factor = _number(case, f"1 {by}")
    if not math.isclose(_number(case, f"2 {by}"), 2 * factor):
        raise _Unknown
    with np.errstate(all="ignore"):
        matrix[targets] = matrix[sources].to_numpy() * factor


def _columns(name: str, text: str, width: int) -> list[int]:
    """Counted from 0."""
    places: list[int] = []
    for part in re.findall(r"[\w:]+", text):
        ends = [_place(name, end) for end in part.split(":")]
        if len(ends) > 2 or not all(0 <= end < width for end in ends):
            raise _Unknown
        places += range(ends[0], ends[-1] + 1)
    if not places or len(set(places)) < len(places):
        raise _Unknown
    return places


def _place(name: str, column: str) -> int:
    if column in COLUMNS[name]:
        return COLUMNS[name].index(column)
    return int(column) - 1 if re.fullmatch("[0-9]{1,3}", column) else -1


def _number(case: CaseFile, text: str) -> float:
    """Arithmetic on numbers, on earlier ones, and on single cells such as `mpc.bus(1, BASE_KV)`."""
    if len(text) > MAX_EXPRESSION or not re.fullmatch(r"[\w\s.,+\-*/^()]+", text, re.ASCII):
        raise _Unknown(text)
    python = re.sub(r"\.(?=[*/^])", "", " ".join(text.split())).replace("^", "**")
    try:
        return _value(case, ast.parse(python, mode="eval").body)
    except (_Unknown, ArithmeticError, LookupError, SyntaxError, ValueError):
        raise _Unknown(text) from None


def _value(case: CaseFile, node: Any) -> float:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Attribute(value=ast.Name(), attr=name):
            return case.numbers[f"mpc.{name}"]
        case ast.Name(id=name):
            return case.numbers[name] if name != "pi" else math.pi
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_value(case, operand))
        case ast.BinOp(op=ast.Pow(), right=ast.BinOp(op=ast.Pow())):
            raise _Unknown  # MATLAB and Python group a^b^c differently
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_value(case, left), _value(case, right))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return float(_FUNCTIONS[name](_value(case, argument)))
        case ast.Call(
            func=ast.Attribute(attr=name) | ast.Name(id=name),
            args=[ast.Constant(value=int() as row), column],
        ) if row >= 1:
            matrix = case.matrices[name]
            (place,) = _columns(name, ast.unparse(column), matrix.shape[1])
            return float(matrix.iat[row - 1, place])
    raise _Unknown
