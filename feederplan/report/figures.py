"""What all charts share: colours, axes and safe text.

A figure is plotly's own JSON form. Its Python classes would take seconds to import and to check a
large network, so the tests check the figures against them instead.
"""

import html
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from feederplan.report.words import STAGE_NAMES

Figure: TypeAlias = dict[str, Any]
Trace: TypeAlias = dict[str, Any]

INK, MUTED, GREY, FAINT, GRID = "#1b2430", "#5a6573", "#98a2ae", "#c9cfd6", "#eceff2"
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, SKY, GREEN, PINK = "#0072b2", "#56b4e9", "#009e73", "#cc79a7"
ORANGE, RED, YELLOW = "#e69f00", "#d55e00", "#f0e442"
FONT = '-apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, "Liberation Sans", Arial, sans-serif'
PANELS = {"before": "x", "after": "x2"}
DOMAINS = {"before": (0, 0.485), "after": (0.515, 1)}


def figure(traces: Iterable[Trace], height: int, **layout: Any) -> Figure:
    common = {
        "height": height,
        "font": {"family": FONT, "size": 12, "color": INK},
        "margin": {"l": 8, "r": 8, "t": 28, "b": 8},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {
            "bgcolor": "white",
            "bordercolor": GREY,
            "align": "left",
            "font": {"family": FONT, "color": INK},
        },
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "yref": "container", "y": 0, "yanchor": "bottom"},
    }
    return {"data": _listed_once(traces), "layout": common | layout}


def _listed_once(traces: Iterable[Trace]) -> list[Trace]:
    """Traces of one name share an entry in the legend, and one without a name has none."""
    seen: set[str | None] = {None}
    listed = []
    for trace in traces:
        name = trace.get("name")
        listed.append({"showlegend": name not in seen, "legendgroup": name or "", **trace})
        seen.add(name)
    return listed


def axis(title: str, **settings: Any) -> dict[str, Any]:
    """`title` ends with the unit."""
    return {
        "title": {"text": title, "font": {"size": 12, "color": MUTED}, "standoff": 10},
        "tickfont": {"color": MUTED},
        "gridcolor": GRID,
        "ticklabelstandoff": 4,
        "zeroline": False,
        "automargin": True,
        "exponentformat": "none",
        "separatethousands": True,
        **settings,
    }


def panel_titles() -> list[dict[str, Any]]:
    return [
        {
            "text": f"<b>{STAGE_NAMES[stage]}</b>",
            **{"xref": "paper", "x": left, "xanchor": "left"},
            **{"yref": "paper", "y": 1, "yanchor": "bottom"},
            "showarrow": False,
        }
        for stage, (left, _) in DOMAINS.items()
    ]


def values(array: ArrayLike, digits: int = 5) -> list[float | None]:
    """JSON has no NaN. plotly leaves a gap at a null."""
    rounded = np.round(np.asarray(array, float), digits)
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def strokes(*corners: ArrayLike) -> list[float | None]:
    """Many separate lines or shapes as one trace."""
    columns = [np.asarray(corner, float) for corner in corners]
    return values(np.column_stack([*columns, np.full(len(columns[0]), np.nan)]).ravel())


def line(x: list[Any], y: list[Any], colour: str, width: float = 2, **settings: Any) -> Trace:
    """`dash` and `shape` belong to the stroke; other settings to the trace."""
    stroke = {key: settings.pop(key) for key in ("dash", "shape") if key in settings}
    return {
        **{"type": "scatter", "mode": "lines", "x": x, "y": y, "hoverinfo": "skip"},
        "line": {"color": colour, "width": width, "simplify": False, **stroke},
        **settings,
    }


def markers(x: ArrayLike, y: ArrayLike, marker: dict[str, Any], **settings: Any) -> Trace:
    trace = {"type": "scatter", "mode": "markers", "x": values(x), "y": values(y)}
    return {**trace, "marker": marker, "hoverinfo": "skip", **settings}


def on_hover(tooltips: Iterable[str]) -> dict[str, Any]:
    """Never a `hovertemplate`, in which `%{...}` in a user's name would be filled in."""
    return {"hoverinfo": "text", "hovertext": list(tooltips)}


def hover_points(x: ArrayLike, y: ArrayLike, tooltips: Iterable[str], **settings: Any) -> Trace:
    """Tooltips with nothing drawn, so that thousands of them cost the browser little."""
    trace = {"type": "scatter", "mode": "none", "x": values(x), "y": values(y)}
    return {**trace, **on_hover(tooltips), **settings}


def tooltip(title: str, *lines: str) -> str:
    return "<br>".join([f"<b>{as_text(title)}</b>", *(as_text(text) for text in lines if text)])


def as_text(text: str) -> str:
    """plotly reads some HTML in every label, links among it."""
    return html.escape(text, quote=False)


def shortened(text: str, most: int = 24) -> str:
    """A label that fits. Names often differ only at their end."""
    half = most // 2
    return as_text(text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}")


def in_unit(largest_mw: float) -> tuple[float, str]:
    """The factor from MW to the unit that suits an axis, and that unit."""
    return (1.0, "MW") if largest_mw >= 1 else (1000.0, "kW")
