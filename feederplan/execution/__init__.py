"""Where and how the steps of a run are carried out: cache, worker processes and retries."""
