"""What every layer shares: array types, errors, jobs, threads and limits."""
