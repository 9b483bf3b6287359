"""Reading scans: one module for each format, and the helpers that they share."""
