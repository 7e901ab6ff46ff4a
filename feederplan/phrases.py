"""The pieces that messages are made of."""

from collections.abc import Iterable

NOUNS = {"trafo": "transformer", "trafo3w": "three-winding transformer", "sgen": "generator"}
SCENARIOS = {
    "nominal": "under the forecast",
    "worst": "in the costliest scenario",
    "errors": "under the forecast errors that are worst for it",
    "high": "with more generation and less load than forecast",
    "low": "with more load and less generation than forecast",
}


def counted(count: int, noun: str) -> str:
    """`1 bus`, `2 buses`."""
    ending = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first few: `a, b and 5 more`."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def name_of(place: str, index: int | None, label: str | None) -> str:
    """An element as its owner knows it."""
    if index is None:
        return f"the {place}"
    return f"{NOUNS.get(place, place)} {index if label is None else label}"


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]
