"""What goes wrong on the user's side, as opposed to a bug of ours."""

import warnings


class InputError(Exception):
    """A file, flag or device cannot be used. The message names it, the cause and the cure."""


class NotALogError(InputError):
    """Nothing in the file looks like a measurement."""


class InputWarning(UserWarning):
    """Something was assumed or repaired, and the user should know."""


class RepairWarning(InputWarning):
    """A log had blemishes, which it counts."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
