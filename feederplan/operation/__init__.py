"""The ways in which a built grid is operated. Each is a `ControlPolicy`."""
