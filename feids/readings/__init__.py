"""Storing meter readings, and reading them back as mean power per interval."""
