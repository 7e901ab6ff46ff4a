"""`feederplan export`: the plan for a spreadsheet and a GIS."""

from typing import Annotated

import typer

from feederplan.cli.options import RunFolder
from feederplan.cli.terminal import complain, say
from feederplan.errors import input_error
from feederplan.publishing.wording import shown_path


def export(
    run: RunFolder,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where to write; by default the run's folder.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write a run's plan as plan.xlsx, and as plan.geojson where there are coordinates."""
    from feederplan.report.geojson import plan_geojson
    from feederplan.report.positions import are_degrees
    from feederplan.report.results import open_results
    from feederplan.report.saving import exists, save
    from feederplan.report.workbook import plan_workbook

    results, folder = open_results(run), (out or run).rstrip("/")
    files = {f"{folder}/plan.xlsx": plan_workbook(results)}
    if layer := plan_geojson(results):
        files[f"{folder}/plan.geojson"] = layer
    if not force and (taken := next(filter(exists, files), None)):
        raise input_error("it exists: pass --force, or another --out", file=shown_path(taken))
    for file, content in files.items():
        save(file, content)
        say(shown_path(file))
    if layer is None:
        complain("No GeoJSON: the buses have no coordinates.")
    elif not are_degrees(results.buses, results.branches):
        complain(
            "The coordinates do not look like longitude and latitude: tell your GIS their system."
        )
    if not results.holds:
        complain(
            "This run failed: the files show the closest plan, which does not hold the limits."
        )
