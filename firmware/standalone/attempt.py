"""Catching what a call raises, without the heap.

MicroPython puts a function's frame on the heap if it has over 11 words, and `except ... as` alone
takes more. Finding room there costs up to 10,000 instructions. A generator's frame is made once.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any


def make_attempt() -> "Callable[[Callable[[], Any]], Any]":
    """A function that makes a call, and returns its result or else its exception."""
    attempts = _attempts()
    next(attempts)
    return attempts.send


def _attempts() -> "Generator[Any, Any, None]":
    result = None
    while True:
        call = yield result
        try:
            result = call()
        except BaseException as error:  # or a Ctrl-C would end this for good
            result = error
