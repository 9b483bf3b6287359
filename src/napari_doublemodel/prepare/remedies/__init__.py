"""Corrections that are made on request."""
