"""A capture of the text that Victron's shunts and monitors send, by its VE.Direct Protocol paper.

It has no clock: a block with the voltage and the current comes once a second.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.logs.binary import table_of
from lookup_tables.logs.header import Table
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.vendor import Vendor

_VICTRON = Vendor("VE.Direct", discharge_sign=-1)
_FIELDS = {b"V": "Voltage (mV)", b"I": "Current (mA)", b"T": "Temperature (C)", b"SOC": "SOC (%)"}
_FIELD = re.compile(rb"^(V|I|T|SOC)\t(-?\d{1,9})\r?$", re.MULTILINE)
_END = re.compile(rb"Checksum\t.?", re.DOTALL)
_HEX_MESSAGE = re.compile(rb":[0-9A-F]{3,}\n")  # which may come at any moment
_SEARCHED_BYTES = 4096


def is_ve_direct(content: bytes) -> bool:
    start = content[:_SEARCHED_BYTES]
    return bool(_END.search(start)) and b"V" in dict(_FIELD.findall(start))


def read_ve_direct(path: Path, content: bytes, reading: Reading) -> Table:
    blocks = [(fields, is_whole) for fields, is_whole in _blocks(content) if b"V" in fields]
    if not any(b"I" in fields for fields, _ in blocks):
        raise InputError(f"{path}: this VE.Direct device gives no current. Capture a shunt's.")
    # A terminal that changes the ends of lines spoils every checksum, and none of the numbers.
    is_damaged = np.array([not is_whole for _, is_whole in blocks])
    is_damaged &= is_damaged.mean() < 0.5
    if is_damaged[1:].any():
        warn(f"{path}: {is_damaged.sum()} blocks have a wrong checksum, and are left out.")
    arrays = {"Time (s)": np.arange(len(blocks)) * (reading.period_s or 1.0)}
    for label, heading in _FIELDS.items():
        column = np.array([float(fields.get(label, "nan")) for fields, _ in blocks])
        if not np.isnan(column).all():
            arrays[heading] = column / (10 if label == b"SOC" else 1)
    sound = {heading: column[~is_damaged] for heading, column in arrays.items()}
    return replace(table_of(path, sound, replace(reading, period_s=None)), vendor=_VICTRON)


def _blocks(content: bytes) -> Iterator[tuple[dict[bytes, bytes], bool]]:
    """Each one's fields, and whether its bytes add up as they must."""
    content, start = _HEX_MESSAGE.sub(b"", content), 0
    for end in _END.finditer(content):
        block, start = content[start : end.end()], end.end()
        yield dict(_FIELD.findall(block)), sum(block) % 256 == 0
