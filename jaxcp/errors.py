"""The one exception that means "your input is wrong"."""


class InputError(ValueError):
    """A file, array or setting was refused. The message names it and gives the cause."""
