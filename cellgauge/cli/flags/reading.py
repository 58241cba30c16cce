"""The flags that say how to read a log, which every command that takes logs has."""

from typing import Annotated

from cellgauge.cli.flags.groups import flag_group, in_box
from lookup_tables.errors import InputError
from lookup_tables.logs import Reading

_flag = in_box("Reading logs")


@flag_group
def reading_of(
    temperature_c: Annotated[
        float | None,
        _flag("--temperature", "DEGC", "The cell's temperature, in place of any logged."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        _flag("--column", "current=HEADING", "A column's heading, or its number from 1."),
    ] = None,
    units: Annotated[list[str] | None, _flag("--unit", "current=mA", "A quantity's unit.")] = None,
    sign: Annotated[
        str | None, _flag("--sign", "SIGN", "discharge-positive or charge-positive.")
    ] = None,
    part: Annotated[
        str | None, _flag("--part", "NAME", "A sheet, a struct, or a battery's number.")
    ] = None,
    gap_s: Annotated[
        float | None, _flag("--gap", "S", "A longer time between rows is a gap.")
    ] = None,
    period_s: Annotated[
        float | None, _flag("--period", "S", "The time between rows, if the log has no clock.")
    ] = None,
) -> Reading:
    return Reading(
        temperature_c,
        part,
        pairs_of("--column", columns),
        pairs_of("--unit", units),
        sign,
        gap_s,
        period_s=period_s,
    )


def pairs_of(flag: str, texts: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or []:
        name, _, value = text.partition("=")
        if not value:
            raise InputError(f"{flag} is {text!r}. Write it like {flag} current=...")
        pairs[name.strip().lower()] = value
    return pairs
