"""How nodes trade help: the protocol of Veith, Steinbach and Windeln (2014), with no I/O.

See docs/reference/methods/negotiation.md.
"""
