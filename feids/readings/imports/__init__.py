"""Meter, price and weather files, from a first look to storage. See docs/admin/meter-data.md."""
