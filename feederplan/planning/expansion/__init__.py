"""The least-cost plan of one radial network for given scenarios."""
