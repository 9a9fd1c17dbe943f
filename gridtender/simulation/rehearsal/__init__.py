"""A season of events over real meter history, played by the product itself on a scratch database.

Only the sites' response is simulated. docs/reference/methods/rehearsal.md has the method.
"""
