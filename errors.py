"""The errors that a user can cause and mend."""


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it and the cause."""
