"""Forecasts of load, PV and flexibility. Import from the modules; see docs/reference/python.md."""
