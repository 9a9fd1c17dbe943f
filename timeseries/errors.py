"""The errors that a user can mend. Commands print them as one line; the API answers 4xx."""

from typing import Any


class InputError(ValueError):
    """Bad input. The message says what is wrong and how to put it right."""

    def __init__(
        self, message: str, *, field: str | None = None, facts: dict[str, Any] | None = None
    ) -> None:
        """`facts` are for a program to read, and become members of the API's problem document."""
        super().__init__(message)
        self.field, self.facts = field, facts or {}


class ConflictError(InputError):
    """Input that is well formed, but contradicts what is already stored."""


def quote(text: str) -> str:
    """A user's text, fit for a one-line message."""
    return repr(text[:60] + "…" if len(text) > 60 else str(text))
