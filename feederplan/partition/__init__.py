"""Voltage sensitivities and clusters."""
