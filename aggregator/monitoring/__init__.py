"""Seeing a dispatched event through.

`rounds` reads top to bottom; docs/reference/methods/delivery.md explains it.
"""
