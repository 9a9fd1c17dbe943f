"""The demo: a simulated feeder, portfolio and DSO around the real platform."""
