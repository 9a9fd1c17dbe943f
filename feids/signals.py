"""News for the packages above. Each is sent inside the transaction that made the change."""

from django.dispatch import Signal

# With `site_ids`, and the `span` of time that the readings cover. They may be those of an asset.
readings_stored = Signal()

# With `event_ids`: a gateway fetched or answered setpoints of these events.
setpoints_changed = Signal()

# With `setpoints`, which were issued, modified or cancelled.
setpoints_distributed = Signal()

# With the `user`, and the `role` that was taken from them; None if they were deactivated.
access_ended = Signal()
