"""One set of settings on many scans. Start at `run.batch_job`."""
