"""How a node keeps its order when sites fail, with no database.

See docs/reference/methods/delivery.md.
"""
