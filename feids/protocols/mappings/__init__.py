"""Turning a vendor's JSON or XML into readings, by rules that are data and never code."""
