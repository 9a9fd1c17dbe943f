"""Stored forecasts of load, generation and flexibility. See docs/forecasting.md."""
