"""Readings from a stream of lines: JSON objects, or a CSV table with a header."""

from typing import BinaryIO

from hil.service.loop import Inbox, Message
from hil.service.payloads import LONGEST_PAYLOAD_BYTES, Source, content_of

_FIELDS = {
    "current": "current_a",
    "voltage": "voltage_v",
    "temperature": "temperature_c",
    "time": "time_s",
}


def sources_in_lines(units: dict[str, str], sign: int) -> list[Source]:
    return [
        Source(quantity, "", field, units.get(quantity, ""), sign if quantity == "current" else 1)
        for quantity, field in _FIELDS.items()
    ]


def read_lines(stream: BinaryIO, inbox: Inbox) -> None:
    """With no header, a line of numbers is the current, the voltage and any temperature."""
    header = list(_FIELDS.values())[:3]
    try:
        while line := stream.readline(LONGEST_PAYLOAD_BYTES):
            content = content_of(line)
            if isinstance(content, str):
                cells = [cell.strip() for cell in content.split(",")]
                if set(cells) & set(_FIELDS.values()):
                    header = cells
                    continue
                if 2 <= len(cells) <= len(header):
                    content = {name: it for name, it in zip(header, cells, strict=False) if it}
            if line.strip():
                inbox.put(Message("", content))
    finally:
        inbox.put(None)
