"""From an event's readings to its money. docs/settlement.md has the rules.

`workings` works out what each party is owed, `posting` books the difference from what it has had,
and `closing` decides when. `disputes` and `statements` are what the parties do with the lines.
"""

from aggregator.settlement.closing import COMPLETED_FROM, settle_event, settle_when_due

__all__ = ["COMPLETED_FROM", "settle_event", "settle_when_due"]
