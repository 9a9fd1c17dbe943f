"""Signing in, people, tokens and peers."""
