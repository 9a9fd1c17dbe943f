"""Shapeshifter UFTP, in the aggregator's role. docs/uftp.md says what is supported.

`incoming` checks what a DSO sends, and hands it to `offers`, `orders` or `settlements`. Those call
the operations that the REST API calls, and answer through `outgoing`.
"""
