"""The error for input that the harness cannot use."""


class InputError(ValueError):
    """An argument, option or file cannot be used; the message names the cause and a way out."""
