"""The plan of one radial network for the whole uncertainty set."""
