"""Readings, gateways' forecasts, prices and weather: stored in bulk, and read back as arrays."""
