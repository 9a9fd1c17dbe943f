"""News for the folders and packages above."""

from django.dispatch import Signal

# With `event`, inside the transaction that changed it.
event_moved = Signal()

# With `portfolio_id`: its digest has been taken anew.
digest_refreshed = Signal()

# With `portfolio_id`: one of its alerts was raised, restated, acknowledged or resolved.
alerts_changed = Signal()

# With `customer`, just before they are erased. A receiver may refuse, with a ConflictError.
erasing_customer = Signal()
