"""Statements, disputes, the ledger and the customer's portal."""
