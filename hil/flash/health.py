"""Keeping a board's learned health when it gets a new fit of the same cell.

The firmware keeps it by itself while the maps stay the same. A new fit changes their tag, though
the cell and what was learned of it have not changed.
"""

import struct

import numpy as np

from bms_core import crc16
from bms_core.arithmetic.fixed import ONE
from bms_core.memory.layout import AT_FADE, AT_TRUSTED
from bms_core.model.circuit import Circuit, look_up, set_temperature
from bms_core.model.tables import unpack_image
from firmware.standalone.store import HEADER, HEADER_BYTES, STATE_FILES, TAG_SHIFT
from hil.flash.repl import Repl
from lookup_tables.errors import warn
from lookup_tables.logs import Floats

_SAME_CAPACITY = 0.03
_SAME_OCV_V = 0.04
_SAME_RESISTANCE = 0.2
_FADES = AT_FADE, AT_TRUSTED


def retagged_states(repl: Repl, old_image: bytes, new_image: bytes) -> dict[str, bytes]:
    """The board's saved states as the new tables need them, if both describe one cell."""
    try:
        old, new = unpack_image(old_image)[0], unpack_image(new_image)[0]
    except ValueError:
        return {}
    if old.cell_tag == new.cell_tag:
        return {}
    if not _is_same_cell(old_image, new_image):
        if any(map(repl.exists, STATE_FILES)):
            warn(f"{repl.port}: this model is too far from its last to keep the SOC and health.")
        return {}
    states = {}
    for path in filter(repl.exists, STATE_FILES):
        record = bytearray(repl.read(path))
        if len(record) < HEADER_BYTES + 2 or crc16(record, len(record)):
            continue
        magic, version, in_hand, tag, generation = struct.unpack_from(HEADER, record)
        if (tag >> TAG_SHIFT) in (old.cell_tag, old.v1_tag):
            tag = new.cell_tag << TAG_SHIFT
            struct.pack_into(HEADER, record, 0, magic, version, in_hand, tag, generation)
            # The true capacity stays, whatever the tables now say.
            for place in (HEADER_BYTES + 4 * it for it in _FADES):
                if place + 4 < len(record):  # an earlier version has only the first
                    fade = struct.unpack_from("<i", record, place)[0]
                    fade = (ONE + fade) * new.capacity_mah // old.capacity_mah - ONE
                    struct.pack_into("<i", record, place, min(max(fade, -ONE), ONE))
            states[path] = bytes(record[:-2]) + crc16(record, len(record) - 2).to_bytes(2, "big")
    return states


def _is_same_cell(old_image: bytes, new_image: bytes) -> bool:
    old, new = unpack_image(old_image)[0], unpack_image(new_image)[0]
    (old_v, old_drop_v), (new_v, new_drop_v) = _curves(old_image), _curves(new_image)
    return bool(
        old.series == new.series
        and abs(new.capacity_mah / old.capacity_mah - 1) < _SAME_CAPACITY
        and np.abs(new_v - old_v).mean() < _SAME_OCV_V
        and abs(new_drop_v.mean() - old_drop_v.mean()) <= _SAME_RESISTANCE * old_drop_v.mean()
    )


def _curves(image: bytes) -> Floats:
    """The discharge OCV and the quick drop at 1C, from 20 to 90 % at 25 °C."""
    settings, words, _ = unpack_image(image)
    at, rows = Circuit(), []
    set_temperature(at, settings, words, 25_000)
    for tenths in range(2, 10):
        look_up(at, settings, words, tenths * ONE // 10, 0, ONE)
        rows.append((at.ocv - at.half_gap, at.r0 + at.r_saturating + at.r_fast))
    return np.asarray(np.array(rows).T / ONE)
