"""Where MicroPython's ports differ in ways that matter to the saved state."""

import os
import sys
import time

# These rewrite a whole sector of their own flash, which also holds our code, for any write.
REWRITE_A_SECTOR = ("pyboard", "renesas-ra")
RP2_FIRST_YEAR = 2021  # An RP2 sets its clock to this year at each start.


def has_fragile_flash() -> bool:
    """Whether the files are on a chip's own flash, which lasts for about 10,000 writes."""
    return sys.platform in REWRITE_A_SECTOR and not os.getcwd().startswith("/sd")


def clock_s() -> int:
    """The time by a clock that runs through a deep sleep, or 0 if the board has none."""
    if not hasattr(time, "time"):
        return 0
    if sys.platform == "rp2" and time.gmtime()[0] <= RP2_FIRST_YEAR:
        return 0
    return max(int(time.time()) & 0xFFFFFFFF, 1)
