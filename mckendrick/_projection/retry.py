"""Why a step must be taken again."""


class Shorten(Exception):
    """The step must end sooner: at `time`, if that is known. `lasting` says that the time does not depend on E."""

    def __init__(self, cause: str, time: float | None = None, lasting: bool = False) -> None:
        self.cause, self.time, self.lasting = cause, time, lasting


class Again(Exception):
    """The step must be taken again, now that more is known of the shapes in age."""
