"""What a plan can build. A study names these too, and has to load without pyarrow."""

KINDS = (
    "line",
    "line_upgrade",
    "trafo_upgrade",
    "pv",
    "storage",
    "capacitor",
    "regulated_transformer",
    "line_regulator",
    "disconnector",
)
