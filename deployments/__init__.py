"""Prefect servers, workers and schedules."""
