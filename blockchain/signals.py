"""News for the packages above."""

from django.dispatch import Signal

# With the `audit` that found a fault, inside the transaction that stores it.
ledger_broken = Signal()
