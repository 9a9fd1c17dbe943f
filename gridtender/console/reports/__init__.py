"""Reports across events."""
