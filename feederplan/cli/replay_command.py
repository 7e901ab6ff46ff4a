"""`feederplan replay`: hold a published plan against other loads and weather."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from feederplan.cli.options import AsJson, Overrides, RunFolder, Workers
from feederplan.cli.terminal import say, say_json
from feederplan.errors import input_error
from feederplan.files.stores import locate, make_folder

if TYPE_CHECKING:
    from feederplan.verification.violation import Violation


def replay(
    run: RunFolder,
    realisations: Annotated[
        str | None,
        typer.Option(metavar="IN.parquet", help="Loads and weather over the run's periods."),
    ] = None,
    profiles: Annotated[
        str | None, typer.Option(metavar="FILE", help="A new series, checked at every step.")
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="OUT.parquet", help="The setpoints; with --profiles, the violations."),
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    workers: Workers = None,
) -> None:
    """Dispatch a published plan for other loads and weather. Status 3 if a limit breaks."""
    if out is not None:
        _require_writable(out, (realisations, profiles))
    if realisations is not None and profiles is None:
        figures, lines = _realisations(run, realisations, out, overrides or ())
    elif profiles is not None and realisations is None:
        figures, lines = _profiles(run, profiles, out, overrides or (), workers)
    else:
        raise input_error("give either --realisations IN.parquet or --profiles FILE")
    if as_json:
        say_json(figures)
    else:
        say("\n".join(lines))
    if not figures["holds"]:
        raise typer.Exit(3)


def _require_writable(out: str, inputs: Sequence[str | None]) -> None:
    """Before the work is done, and so that neither an input nor a run is overwritten."""
    files, path = locate(out)
    folder = path.rpartition("/")[0]
    if files.isdir(path):
        raise input_error("--out is a folder; name a Parquet file", file=out)
    if path in (locate(given)[1] for given in inputs if given):
        raise input_error("--out would overwrite the input", file=out)
    if files.exists(path) and files.exists(f"{folder}/manifest.json"):
        raise input_error("--out would overwrite a file of a published run", file=out)
    try:
        make_folder(files, folder)
    except OSError as error:
        raise input_error(f"its folder cannot be made: {error.strerror}", file=out) from None


def _realisations(
    folder: str, file: str, out: str | None, overrides: Sequence[str]
) -> tuple[dict[str, Any], list[str]]:
    from feederplan.data_contracts.outputs import SETPOINTS
    from feederplan.publishing.run import open_run, write_table
    from feederplan.publishing.setpoints import setpoint_rows
    from feederplan.review.published import published_plan
    from feederplan.review.realisations import read_realisations
    from feederplan.review.replay import replay

    plan = published_plan(open_run(folder), overrides)
    replayed = replay(plan, read_realisations(file, plan))
    if out is not None:
        scenarios = {name: one.setpoints for name, one in replayed.items()}
        write_table(setpoint_rows(plan.limits.net, plan.limits.study, scenarios), SETPOINTS, out)
    figures, lines = {}, []
    for name, one in replayed.items():
        energy, violations = one.assessment.energy, one.assessment.violations
        figures[name] = {
            "holds": not violations,
            "loss_mwh": energy.loss,
            "curtailed_mwh": energy.curtailed,
            "violations": [str(found) for found in violations],
        }
        lines += _verdict(name, figures[name], violations)
    return {"holds": all(one["holds"] for one in figures.values()), "scenarios": figures}, lines


def _profiles(
    folder: str, file: str, out: str | None, overrides: Sequence[str], workers: int | None
) -> tuple[dict[str, Any], list[str]]:
    from feederplan.cli.workers import local_runner

    with local_runner("feederplan.review.replay", workers) as runner:
        from feederplan.data_contracts.outputs import VIOLATIONS
        from feederplan.publishing.given_ids import without_stars
        from feederplan.publishing.run import conform, open_run, write_table
        from feederplan.publishing.tables import violation_rows
        from feederplan.review.published import as_planned
        from feederplan.review.replay import replay_profiles

        run = open_run(folder)
        year = replay_profiles(run, file, overrides, runner)
    if out is not None:
        rows = without_stars(violation_rows({"year": year.violations}), as_planned(run.net))
        write_table(conform(rows, VIOLATIONS), VIOLATIONS, out)
    figures = {
        "holds": year.holds,
        "periods_checked": year.steps,
        "periods_broken": year.broken_steps,
        "days_dispatched": year.days_dispatched,
        "loss_mwh": year.energy.loss,
        "curtailed_mwh": year.energy.curtailed,
        "violations": [str(found) for found in year.violations],
    }
    name = f"{year.steps:,} steps, {year.broken_steps:,} of them with a limit broken"
    return figures, _verdict(name, figures, year.violations)


def _verdict(name: str, figures: dict[str, Any], violations: Sequence["Violation"]) -> list[str]:
    from feederplan.verification.violation import one_of_each

    headline = (
        f"{name}: the plan {'does not hold' if violations else 'holds'}; a year's losses are"
        f" {figures['loss_mwh']:,.1f} MWh, and {figures['curtailed_mwh']:,.1f} MWh are curtailed"
    )
    return [headline, *(f"  {found}" for found in one_of_each(violations))]
