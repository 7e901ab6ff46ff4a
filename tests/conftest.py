"""Tests use no cache, server, cluster or webhook of the user's, and no more than one thread."""

import gc
import os
import shutil
import tempfile

from feederplan.execution.settings import ONE_THREAD

pytest_plugins = ["tests.fixtures"]

KEPT = ("FEEDERPLAN_BROWSER", "FEEDERPLAN_REQUIRE_BROWSER", "PREFECT_SERVER_ANALYTICS_ENABLED")


def pytest_configure(config):
    # Prefect and the numerical libraries read these on import, before any fixture could run.
    for name in list(os.environ):
        if name.startswith(("PREFECT_", "FEEDERPLAN_")) and name not in KEPT:
            del os.environ[name]
    home = tempfile.mkdtemp(prefix="feederplan-tests-")
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    os.environ.update(no_proxy="127.0.0.1", AWS_EC2_METADATA_DISABLED="true")
    os.environ.update(ONE_THREAD, FEEDERPLAN_HOME=home, PREFECT_HOME=f"{home}/users-prefect")


def pytest_collection_finish():
    gc.freeze()  # otherwise each full collection walks all that the libraries have imported
