"""How a node keeps its order when sites fail, with no database. See docs/delivery.md."""
