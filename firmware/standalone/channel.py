"""What every sensor has in common: one `read` method, and one way to say "off the scale".

A user's sensor gives floats, which go on the heap. So do some of ours. The others set
`gives_integers`, and read in the gauge's own units: mA, mV, tenths of a °C or mm/s.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Saturated(OSError):
    """Raised by `read` at the end of a sensor's range. The true value is at least its argument."""


class Channel:
    """One quantity of a chip that measures several at once, as a sensor of its own."""

    def __init__(self, gives_integers: bool = False) -> None:
        self.gives_integers = gives_integers
        self.value: Any = None
        self.thousandths = 0  # of a unit, to add to an integer value
        self.is_saturated = False

    def set(self, value: "float | list[float] | None", is_saturated: bool = False) -> None:
        self.value = value
        self.is_saturated = is_saturated

    def read(self) -> "Any":
        if self.is_saturated:
            raise Saturated(self.value)
        return self.value
