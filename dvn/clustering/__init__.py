"""Group sites by how they can flex, and form DVNs from that.

See docs/reference/methods/clustering.md.
"""
