"""The one exception for bad input."""


class InputError(ValueError):
    """A file, a corpus or a setting cannot be used. The message names it, the cause and the fix."""


def refuse(error: InputError) -> None:
    """For readers that can report a problem and go on, when the caller wants to stop at the first."""
    raise error
