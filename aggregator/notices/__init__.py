"""Telling customers of their events and payments."""
