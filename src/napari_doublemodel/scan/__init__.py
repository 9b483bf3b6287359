"""Scans and their geometry, and how raw data becomes one."""
