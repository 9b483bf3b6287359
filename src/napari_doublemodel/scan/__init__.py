"""The values that describe a scan."""
