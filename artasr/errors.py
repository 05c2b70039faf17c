"""The one exception for bad input, and the one for a run that is told to stop."""


class InputError(ValueError):
    """A file, a corpus or a setting cannot be used. The message names it, the cause and the fix."""


class Stopped(BaseException):
    """SIGTERM came, and the run's progress is saved."""


def refuse(error: InputError) -> None:
    """For readers that can report a problem and go on, when the caller wants to stop at the first."""
    raise error
