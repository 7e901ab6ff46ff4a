"""Checks of inputs and outputs against their contracts."""
