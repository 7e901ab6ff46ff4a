"""Time series of load and weather."""
