"""Reconstruction at a given alpha."""
