"""What runs only with Prefect: its servers, task runs and logs."""
