"""Readings, their quality and baselines, and importing them from files."""
