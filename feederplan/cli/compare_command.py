"""`feederplan compare`: two runs side by side."""

from typing import Any

from feederplan.cli.options import AsJson, RunFolder
from feederplan.cli.terminal import say, say_json

TITLES = {
    "settings": "Settings that differ",
    "inputs": "Inputs that differ",
    "figures": "Figures",
    "costs": "Annual cost, worst scenario",
    "investments": "Investments",
    "schedule": "In service from",
    "changes": "Switching and taps",
}
WIDEST = 40  # a longer value, such as a path, overflows its column


def compare(first: RunFolder, second: RunFolder, as_json: AsJson = False) -> None:
    """Show two runs side by side: settings, costs, limits and what they build."""
    from feederplan.review import compare as engine

    sections = engine.compare(first, second)
    if as_json:
        say_json(
            {
                name: [{**vars(pair), "difference": pair.difference} for pair in pairs]
                for name, pairs in sections.items()
            }
        )
        return
    rows = []
    for name, pairs in sections.items():
        if pairs:
            rows += [("", "", "", ""), (TITLES[name], "first", "second", "change")]
        for pair in pairs:
            change = _shown(pair.difference, "+") if pair.difference else ""
            rows.append((f"  {pair.name}", _shown(pair.first), _shown(pair.second), change))
    say(f"first:  {first}\nsecond: {second}")
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        padded = (cell.rjust(min(width, WIDEST)) for cell, width in zip(cells, widths, strict=True))
        say("  ".join([name.ljust(name_width), *padded]).rstrip())


def _shown(value: Any, sign: str = "") -> str:
    if value is None:
        return "-"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value:{sign},.0f}" if abs(value) >= 1000 else f"{value:{sign}.4g}"
