"""Statements, disputes and the ledger."""
