"""Robust expansion planning for distribution grids."""

import os

__version__ = "0.1.0"

# These libraries read their telemetry settings when they are imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
