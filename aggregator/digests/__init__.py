"""Figures that are worked out ahead of time, so that no page has to read every site."""
