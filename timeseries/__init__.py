"""Time, files and forecasts, with no Django."""
