"""The errors of the harness."""


class InputError(ValueError):
    """An argument, option or file cannot be used; the message names the cause and a way out."""


class NoResult(RuntimeError):
    """The code under test gave no usable field. `output` is the end of what it printed."""

    def __init__(self, reason: str, output: str = "") -> None:
        super().__init__(reason)
        self.output = output
