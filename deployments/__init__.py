"""Schedules, work pools and the local server."""
