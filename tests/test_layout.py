"""The rules of docs/architecture.md that a reader relies on."""

import ast
import re
from collections import Counter
from pathlib import Path

import feederplan

PACKAGE = Path(feederplan.__file__).parent
# Each imports only those after it.
LAYERS = """
    __main__ cli __init__ api deployments flows tasks execution review report publishing stages
    analysis security operation verification planning measures model partition reading validation
    outages topology solver days rules grid plan case commitments future series study files
    data_contracts demo runner errors phrases lanes arrays compiled
"""
LINKED = ("data_contracts", "deployments", "flows", "tasks")
FILES = sorted({path for top in (".", *LINKED) for path in (PACKAGE / top).rglob("*.py")})


def layer_of(path):
    return path.relative_to(PACKAGE).with_suffix("").parts[0]


def in_layers(*layers):
    return [path for path in FILES if layer_of(path) in layers]


def imported_modules(path):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def words_in_code(path):
    """Of names and attributes, but not of texts and comments."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        for field in ("id", "attr", "name", "arg"):
            yield from re.findall(r"[A-Z]?[a-z]+", str(getattr(node, field, "")))


def test_imports_point_one_way():
    order = LAYERS.split()
    upward = [
        f"{path.relative_to(PACKAGE)} imports {module}"
        for path in FILES
        for module in imported_modules(path)
        if module.startswith("feederplan.") and module != "feederplan.__version__"
        if order.index(module.split(".")[1]) < order.index(layer_of(path))
    ]
    assert upward == []


def test_verification_shares_no_code_with_the_planner():
    modules = {name for path in in_layers("verification") for name in imported_modules(path)}
    assert not [
        name for name in modules if re.match(r"feederplan\.(planning|measures|model)\b", name)
    ]


def test_the_algorithms_name_no_measure():
    named = {"storage", "store", "stores", "battery", "capacitor", "capacitors", "reinforcement"}
    for path in in_layers("planning", "model", "solver"):
        assert not [
            name
            for name in imported_modules(path)
            if re.match(r"feederplan\.measures\.\w+\.", name)
        ]
        # The network's own storage table is read where its loads are.
        if path.name != "setup.py":
            assert named.isdisjoint(word.lower() for word in words_in_code(path)), path


def test_one_folder_of_the_planner_knows_that_the_grid_is_a_tree():
    planner = in_layers("planning", "measures", "model", "solver")
    assert {path.parent.name for path in planner if "tree" in words_in_code(path)} == {"radial"}


def test_no_two_files_share_a_name():
    counts = Counter(path.name for path in FILES if path.name != "__init__.py")
    assert [name for name, count in counts.items() if count > 1] == []
