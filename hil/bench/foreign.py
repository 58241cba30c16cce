"""Firmware that is not our gauge: telling that it is, and which outputs it really gives."""

import re

import numpy as np
from numpy.typing import NDArray

from bms_core import OUTPUTS
from firmware.estimator.adapter import (
    ASKS_FOR_THE_PACK,
    CHARGE_CLOSED,
    DISCHARGE_CLOSED,
    FLAGS,
    HAS_NO_FLAGS,
    HAS_SWITCHES,
    NOT_GIVEN,
)
from hil.link import Identity
from hil.replay.stepping import Rows

_OUR_PLATFORM = re.compile(r"(micropython|cpython) [\d.]+ on \S+")
# Firmware may also send 0 for what it lacks. Each of these is above 0 at some time in any real run.
_NEVER_ALL_ZERO = (
    "soc_sigma_mpct", "display_soc_mpct", "energy_mwh", "time_to_empty_s", "time_to_full_s",
    "range_m", "range_low_m", "range_high_m", "discharge_limit_ma", "discharge_limit_mw",
    "charge_limit_ma", "charge_limit_mw", "capacity_mpct", "resistance_mpct",
)  # fmt: skip


def asks_for_the_pack(identity: Identity) -> bool:
    return identity.table_hash == ASKS_FOR_THE_PACK.hex()


def is_our_firmware(identity: Identity) -> bool:
    """With whichever tables."""
    has_hash = bool(identity.table_hash.strip("0")) and not asks_for_the_pack(identity)
    return has_hash and bool(_OUR_PLATFORM.fullmatch(identity.platform))


def without_switches(outputs: Rows) -> tuple[Rows, NDArray[np.bool_] | None]:
    """The rows with plain flags, and whether each switch is closed if the firmware has them."""
    flags = outputs[:, FLAGS]
    has_switches = (flags > 0) & (flags & HAS_SWITCHES > 0)
    if not has_switches.any():
        return outputs, None
    plain = outputs.copy()
    own_flags = np.where(flags & HAS_NO_FLAGS, NOT_GIVEN, flags & DISCHARGE_CLOSED - 1)
    plain[:, FLAGS] = np.where(has_switches, own_flags, flags)
    return plain, (flags * has_switches)[:, None] & [DISCHARGE_CLOSED, CHARGE_CLOSED] > 0


def missing_outputs(outputs: Rows) -> frozenset[str]:
    """The names of those that foreign firmware does not give, by its answers in a whole run."""
    named = dict(zip(OUTPUTS[1:], outputs.T[1:], strict=False))
    if (outputs == NOT_GIVEN).any():
        return frozenset(name for name, values in named.items() if (values == NOT_GIVEN).all())
    zero = {name for name, values in named.items() if not values.any()}
    return frozenset(zero if len(zero) == len(named) else zero & set(_NEVER_ALL_ZERO))


def with_zeros_for_missing(outputs: Rows) -> Rows:
    return np.where(outputs == NOT_GIVEN, 0, outputs).astype(np.int32)
