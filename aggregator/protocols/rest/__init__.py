"""The REST routes for DSOs."""
