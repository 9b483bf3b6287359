"""Reading scans, and saving and reopening runs."""
