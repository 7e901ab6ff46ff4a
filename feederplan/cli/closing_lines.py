"""The few lines that end a command."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from feederplan.cli.terminal import say
from feederplan.errors import Finding
from feederplan.publishing.wording import amount, limit_rows, shown_path

if TYPE_CHECKING:
    from feederplan.publishing.store import PublishedRun

_MOST_LINES = 12


def say_table(rows: Iterable[Sequence[str]], align: str, indent: str = "") -> None:
    """`align` has `<` or `>` for each column."""
    cells = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (f"{c:{side}{width}}" for c, side, width in zip(row, align, widths, strict=True))
        say(indent + "  ".join(padded).rstrip())


def say_run(run: PublishedRun) -> None:
    manifest = run.manifest
    verified = manifest["status"] == "verified"
    say()
    if verified:
        say(f"{run.study.name}: verified by AC power flow; robustness {manifest['robustness']}")
    else:
        say(f"{run.study.name}: NO PLAN HOLDS THE LIMITS")
        _say_list(manifest["diagnosis"])
    if verified and "stages" in manifest:
        _say_schedule(run)
    else:
        _say_measures(run, "Build" if verified else "The closest plan builds")
        say()
        say_table(_money_rows(manifest), "<>")
    say()
    say_table([["", "before", "after"], *limit_rows(manifest)], "<>>")
    findings = run.tables["findings"]
    if len(warnings := findings[findings.severity == "warning"]):
        say("\nWarnings")
        _say_list([_sentence(found) for found in warnings.itertuples()], most=5)
    say(f"\nFiles   {shown_path(run.path)}")
    say(f"Report  {shown_path(run.path)}/report.html")


def _say_measures(run: PublishedRun, title: str) -> None:
    built = run.tables["investments"].sort_values("capex", ascending=False, kind="stable")
    say(f"\n{title}" + (" nothing" if built.empty else ""))
    shown = built.head(_MOST_LINES)
    rows = ([new.description, _place(new), amount(new.capex)] for new in shown.itertuples())
    say_table(rows, "<<>", "  ")
    if len(built) > len(shown):
        say(f"  and {len(built) - len(shown)} more")
    if len(changes := run.tables["changes"]):
        say("Change, at no cost")
        _say_list(list(changes.description))


def _say_schedule(run: PublishedRun) -> None:
    """That of the likeliest scenario."""
    manifest, works = run.manifest, run.tables["schedule"]
    about, gap = manifest["stages"], manifest["gap"]
    is_one = len(about["first_violation"]) == 1
    where = "" if is_one else f", in the scenario {about['scenario']}"
    works = works[works.scenario == about["scenario"]].sort_values("first_year", kind="stable")
    say(f"\nBuild{' nothing' if works.empty else ''}{where}")
    rows = [
        [f"from year {new.first_year}", new.description, _place(new), amount(new.capex)]
        for new in works.head(_MOST_LINES).itertuples()
    ]
    say_table(rows, "<<<>", "  ")
    if len(works) > len(rows):
        say(f"  and {len(works) - len(rows)} more")
    figures = {
        "capital of the first stage": amount(about["first_capex"]),
        "present cost" if is_one else "expected present cost": amount(manifest["present_cost"]),
        **({} if is_one else {"worst regret": amount(about["worst_regret"])}),
        "gap": "unknown" if gap is None else f"{gap:.2%}",
    }
    say()
    say_table(figures.items(), "<>")
    say(f"\nIn the last year{where}")


def _place(new: Any) -> str:
    """Under the id that the input gave it."""
    if new.element not in ("line", "trafo"):
        return f"at bus {new.bus_label if isinstance(new.bus_label, str) else new.bus}"
    return f"{new.element} {new.label if isinstance(new.label, str) else new.element_index}"


def _sentence(found: Any) -> str:
    place = (found.table, found.row, found.column, found.file)
    known = [part if isinstance(part, str) else None for part in place]
    return str(Finding("warning", found.message, *known))


def _say_list(lines: Sequence[str], most: int = _MOST_LINES) -> None:
    for line in lines[:most]:
        say(f"  {line}")
    if len(lines) > most:
        say(f"  and {len(lines) - most} more")


def _money_rows(manifest: dict[str, Any]) -> list[list[str]]:
    gap, currency, in_money = manifest["gap"], manifest.get("currency"), ""
    if (cost := manifest.get("gap_cost")) is not None:
        in_money = (
            f": {cost:,.0f} a year, beside {manifest['investment_cost']:,.0f} for investments"
        )
    return [
        [f"capital, {currency}" if currency else "capital", amount(manifest["capex"])],
        ["annual cost, forecast", amount(manifest["nominal_cost"])],
        ["annual cost, worst case", amount(manifest["worst_cost"])],
        ["lower bound", amount(manifest["lower_bound"])],
        ["gap", "unknown" if gap is None else f"{gap:.2%}{in_money}"],
    ]
