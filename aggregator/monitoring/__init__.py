"""Seeing a dispatched event through. `rounds` reads top to bottom; docs/delivery.md explains it."""
