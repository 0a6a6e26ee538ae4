"""The exceptions that a caller may want to tell apart from other rejected calls."""


class SpaceExhausted(ValueError):
    """Raised by ``ask`` when it has no new point to propose.

    Usually every point of a finite space is finished or pending. If points may be left that the search could not find,
    the message says so.
    """


class CheckpointError(ValueError):
    """Raised when a study file cannot be read, or must not be replaced. The file is left as it was."""
