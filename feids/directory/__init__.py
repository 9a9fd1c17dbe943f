"""The node directory: which machines belong to the network, and how each proves it.

Credentials here live by the wall clock, not the product's, since other programs check them too.
"""
