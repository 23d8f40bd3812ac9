"""The two failures that are not plain bad input."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solver missed its tolerance, or a learner's estimates stopped being finite.

    Attributes
    ----------
    partial : Solution, Run or None
        What had been computed by then, where there is anything. It is not certified.
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class TooLargeError(MemoryError, ValueError):
    """A request was refused because it would not fit in memory."""
