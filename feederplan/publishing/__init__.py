"""A run's tables, written and read."""
