class RejectedError(Exception):
    """A well-formed message is answered with `Rejected`. The specification's phrase comes first."""

    def __init__(self, *reasons: str) -> None:
        super().__init__("; ".join(reasons))
