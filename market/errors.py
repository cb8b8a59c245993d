"""The error that users are meant to see."""


class InputError(ValueError):
    """Bad input or usage. The message names the file, row or key, and the cure."""
