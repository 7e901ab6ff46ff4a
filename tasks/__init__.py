"""Thin Prefect wrappers: caching, retries and artifacts."""
