"""Messages that leave with the transaction that made them. Each is sent at least once."""
