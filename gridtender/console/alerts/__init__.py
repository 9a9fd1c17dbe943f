"""Alerts: the list, who is told of them, and the messages that did not get through."""
