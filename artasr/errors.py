"""The one exception for bad input."""


class InputError(ValueError):
    """A file, a corpus or a setting cannot be used. The message names it, the cause and the fix."""
