"""Negotiating with other installations. See docs/negotiation.md."""
