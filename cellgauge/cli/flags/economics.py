"""The flags that put a price on wear."""

from typing import Annotated

from cellgauge.cli.flags.groups import flag_group, in_box
from lookup_tables.analysis.wear import Economics

_flag = in_box("The cost of wear")


@flag_group
def economics_of(
    price: Annotated[float | None, _flag("--price", "N", "The price of the new battery.")] = None,
    old_price: Annotated[float, _flag("--old-price", "N", "Its price at the end of its life.")] = 0,
    old_soh_pct: Annotated[float, _flag("--old-soh", "PCT", "Its health at that end.")] = 80,
) -> Economics:
    return Economics(price, old_price, old_soh_pct)
