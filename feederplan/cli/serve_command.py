"""`feederplan serve`: a Prefect server and worker on this machine, with the deployments."""

from typing import Annotated

import typer

from feederplan.cli.options import DEFAULT_OUT, Out
from feederplan.cli.terminal import say


def serve(
    folder: Annotated[
        str, typer.Argument(metavar="FOLDER", help="The studies of the scheduled fleet.")
    ] = "studies",
    out: Out = DEFAULT_OUT,
    cron: Annotated[str, typer.Option(help="When the fleet runs, in UTC.")] = "0 2 * * *",
    port: Annotated[int, typer.Option(help="The port on loopback; 0 is any free one.")] = 4200,
) -> None:
    """Run a Prefect server, a worker and the deployments."""
    from feederplan.deployments.service import Schedule, running_service

    with running_service(Schedule(folder, out, cron), port) as service:
        say(f"Prefect UI   {service.server.address}")
        say(f"For clients  export PREFECT_API_URL={service.server.api_url}")
        service.watch()
