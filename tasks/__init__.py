"""Steps and jobs as Prefect tasks, with their logs and artifacts."""
