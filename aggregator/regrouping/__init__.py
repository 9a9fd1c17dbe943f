"""Forming DVNs from stored sites: proposals for an admin, and moves of drifted sites."""
