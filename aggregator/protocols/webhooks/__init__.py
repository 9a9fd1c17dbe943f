"""Signed calls to an address that a user gave us, in the Standard Webhooks scheme."""
