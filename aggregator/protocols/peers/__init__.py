"""Negotiating with other installations. See docs/admin/peers.md."""
