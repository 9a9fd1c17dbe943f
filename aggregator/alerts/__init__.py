"""What needs a person.

An alert is open for as long as its cause lasts; see docs/operator/alerts.md.
"""
