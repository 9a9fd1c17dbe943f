"""From an event's readings to its money. docs/reference/methods/settlement.md has the rules.

`workings` works out what each party is owed, `posting` books the difference from what it has had,
and `closing` does both for a whole event. `periods` says which month a line counts in.
`disputes`, `awards` and `statements` are what the parties do with the lines.
"""
