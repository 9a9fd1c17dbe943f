"""Forecasts of load, PV and flexibility. Import from the modules; see docs/forecasting.md."""
