"""Stored forecasts of load, generation and flexibility.

See docs/reference/methods/forecasting.md.
"""
