"""Meter, price and weather files, from a first look to storage. See docs/readings.md."""
