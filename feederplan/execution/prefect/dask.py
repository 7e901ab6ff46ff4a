"""The way from a flow to a Dask cluster."""

from typing import Any


def prefect_client(address: str) -> Any:
    """A job's task is tracked from the flow's process, so workers need no route to Prefect."""
    from prefect_dask.client import PrefectDaskClient

    return PrefectDaskClient(address, set_as_default=False)
