"""What goes wrong on the user's side, as opposed to a bug of ours."""

import warnings


class InputError(Exception):
    """A file, flag or device cannot be used. The message names it, the cause and the cure."""


class InputWarning(UserWarning):
    """Something was assumed or repaired, and the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
