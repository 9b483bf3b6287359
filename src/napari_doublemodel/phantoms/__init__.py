"""Simulated objects and scans of them."""
