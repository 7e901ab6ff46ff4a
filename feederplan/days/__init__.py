"""The representative days that stand for a series."""
