"""A network as a diagram."""
