"""Wiring: settings, URLs, processes, embedded services and the demo."""
