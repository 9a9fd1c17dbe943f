"""The errors that a user can mend. Commands print them as one line; the API answers 4xx."""


class InputError(ValueError):
    """Bad input. The message says what is wrong and how to put it right."""

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class ConflictError(InputError):
    """Input that is well formed, but contradicts what is already stored."""


def quote(text: str) -> str:
    """A user's text, fit for a one-line message."""
    return repr(text[:60] + "…" if len(text) > 60 else str(text))
