"""pandapower's JSON, decoded as plain data.

pandapower's own decoder imports the modules and opens the paths that a file names. This one builds
tables, numbers and lists, and nothing else.
"""

import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import pandapower as pp
import pandas as pd
from packaging.version import InvalidVersion, Version
from pandapower import pandapowerNet

from feederplan.errors import InputError, input_error
from feederplan.files.size_limits import MAX_NESTING
from feederplan.reading.networks.building import empty_network, point
from feederplan.reading.networks.tap_controllers import as_data

_SCALARS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "int": int,
    "uint": int,
    "bool": lambda value: value in (True, "true"),
}
_SEQUENCES = {"tuple", "set", "frozenset", "array", "Index", "Int64Index", "RangeIndex"}
# Controllers, curves, graphs and shapes. A file may hold them, and none is built.
_PASSED_OVER = ("pandapower", "pandas", "networkx", "shapely", "geopandas", "geojson")


class _Refused(Exception):
    """The file is JSON, but not a network that may be read."""


def safe_from_json(text: str, file: str) -> pandapowerNet:
    """The network in today's format. Of its controllers, a tap's keeps its settings as text."""
    try:
        content = _decode(json.loads(text), 0)
        if not isinstance(content, dict) or "bus" not in content:
            raise _Refused("this is not a pandapower network: it has no bus table")
        return network_from(content, file)
    except json.JSONDecodeError as error:
        raise input_error(f"not valid JSON: {error.msg}", file=file, row=error.lineno) from None
    except RecursionError:
        raise input_error(f"nested more than {MAX_NESTING} levels deep", file=file) from None
    except _Refused as error:
        raise input_error(str(error), file=file) from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(error, file) from None


def network_from(content: Mapping[str, Any], file: str) -> pandapowerNet:
    """The network that a saved one's tables and parameters make, in today's format."""
    net = empty_network()
    for key, value in content.items():
        if key.startswith("_") or key.endswith("_geodata"):
            continue
        if isinstance(net.get(key), pd.DataFrame) or key == "candidates":
            value = _as_table(key, value, file)
        elif key == "std_types":
            value = net.std_types | {
                kind: {name: dict(values) for name, values in types.items()}
                for kind, types in value.items()
            }
        net[key] = value
    saved = _saved_format(content, file)
    if saved < Version(pp.__format_version__):
        net["version"] = net["format_version"] = str(saved)
        if saved.major < 2:  # the conversion expects kilowatts also in tables that were not saved
            for name in {"gen", "sgen", "storage"} - set(content):
                net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
        _convert(net, file)
    _place_buses(net, content.get("bus_geodata"))
    return net


def _place_buses(net: pandapowerNet, places: Any) -> None:
    """Before pandapower 3, coordinates had a table of their own."""
    if isinstance(places, pd.DataFrame) and {"x", "y"} <= set(places) and places.index.is_unique:
        known = places[["x", "y"]].apply(pd.to_numeric, errors="coerce").dropna()
        geo = {bus: point(x, y) for bus, x, y in known.astype(float).itertuples()}
        net.bus["geo"] = [geo.get(bus) for bus in net.bus.index]


def _saved_format(content: Mapping[str, Any], file: str) -> Version:
    in_kilowatts = "p_kw" in content.get("load", ())
    written_by = content.get("version") or ("1.6" if in_kilowatts else "2.0.1")
    try:
        version = Version(str(written_by))
        saved = min(version, Version(str(content.get("format_version") or version)))
        newest = Version(str(content.get("format_version") or version))
    except InvalidVersion:
        raise input_error(f"{written_by!r} is not a pandapower version", file=file) from None
    today = Version(pp.__format_version__)
    if saved > today or newest.major > today.major or version.major > today.major:
        raise input_error(
            f"saved by pandapower {version} in format {newest}, but the installed pandapower "
            f"{pp.__version__} reads formats up to {today}. Save it with that version.",
            file=file,
        )
    return saved


def _convert(net: pandapowerNet, file: str) -> None:
    # The conversion looks inside controllers and characteristics, which were not built.
    controllers = net.controller
    net["controller"] = controllers.iloc[:0]
    net.pop("characteristic", None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pp.convert_format(net, drop_invalid_geodata=True)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(error, file) from None
    net["controller"] = controllers


def _damaged(error: Exception, file: str) -> InputError:
    return input_error(f"a damaged pandapower network ({type(error).__name__}: {error})", file=file)


def _as_table(name: str, value: Any, file: str) -> pd.DataFrame:
    if isinstance(value, dict):  # before pandapower 1.6: a mapping of columns
        value = pd.DataFrame(value)
        value.index = value.index.astype(int)
    if not isinstance(value, pd.DataFrame):
        raise input_error("this is not a table", file=file, table=name)
    if name not in ("group", "pwl_cost"):  # only these hold lists
        for column in value.select_dtypes(object):
            cells = [_flat(cell) for cell in value[column]]
            value[column] = pd.Series(cells, value.index, object)
        value.index = value.index.map(_flat) if value.index.dtype == object else value.index
    return value


def _flat(cell: Any) -> Any:
    is_nested = isinstance(cell, list | dict | pd.DataFrame)
    return json.dumps(cell, default=str) if is_nested else cell


def _decode(value: Any, depth: int) -> Any:
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, list):
        return [_decode(item, depth + 1) if type(item) in (list, dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" in value and "_class" in value:
        return _decode_object(value, depth + 1)
    return {key: _decode(item, depth + 1) for key, item in value.items()}


def _decode_object(saved: dict[str, Any], depth: int) -> Any:
    module, name = str(saved["_module"]), str(saved["_class"])
    library = module.partition(".")[0]
    rest = {key: item for key, item in saved.items() if key not in ("_module", "_class")}
    body = saved.get("_object", saved.get("_state", rest))
    if (library, name) == ("pandapower", "pandapowerNet"):
        return _decode(_inner(body), depth)
    if (library, name) == ("pandas", "DataFrame"):
        return _frame(_decode(_inner(body), depth), saved.get("dtype"))
    if library in ("builtins", "numpy", "pandas") and name in _SEQUENCES:
        return _decode(body, depth)
    if library == "numpy" and name.rstrip("_0123456789") in _SCALARS:
        return _SCALARS[name.rstrip("_0123456789")](body)
    if (library, name) == ("builtins", "complex"):
        return None
    if library in _PASSED_OVER and (library != "pandas" or name == "Series"):
        state = _decode(_inner(body) if str(body).lstrip().startswith("{") else body, depth)
        return as_data(name, state)
    raise _Refused(
        f"it holds an object of class {name!r} from module {module!r}, which is not allowed in a "
        "network file. Remove the object and save the network again."
    )


def _inner(body: Any) -> Any:
    """pandapower nests JSON inside JSON strings."""
    if not isinstance(body, str):
        return body
    try:
        return json.loads(body)
    except json.JSONDecodeError:
        raise _Refused(
            f"a table holds {body[:60]!r} in place of its data; no other file is read for it"
        ) from None


def _frame(body: Any, dtypes: Any) -> pd.DataFrame:
    if set(body) == {"columns", "index", "data"} and isinstance(body["data"], list):
        if any(len(row) != len(body["columns"]) for row in body["data"]):
            raise _Refused("a table has rows that are longer or shorter than its header")
        frame = pd.DataFrame(body["data"], index=body["index"], columns=body["columns"])
    else:
        frame = pd.DataFrame(body)
        if all(str(label).isdecimal() for label in frame.index):
            frame.index = frame.index.astype(int)
    if frame.columns.has_duplicates:
        raise _Refused(f"a table has two columns {frame.columns[frame.columns.duplicated()][0]!r}")
    if frame.empty:
        frame.index = frame.index.astype(int) if len(frame) == 0 else frame.index
    for column, dtype in dtypes.items() if isinstance(dtypes, dict) else ():
        if column in frame:
            frame[column] = _restored(frame[column], str(dtype))
    return frame


def _restored(values: pd.Series, dtype: str) -> pd.Series:
    """The saved type, where it changes no value. Otherwise validation names the odd cell."""
    if dtype == "object":
        return values.astype(object).where(values.notna(), None)
    try:
        if dtype.startswith("float"):
            return values.astype(float)
        if dtype in ("Int64", "boolean") or (values.empty and dtype in ("bool", "int64", "uint32")):
            return values.astype(dtype)
    except (TypeError, ValueError, OverflowError):
        pass
    return values
