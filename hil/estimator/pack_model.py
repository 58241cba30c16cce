"""What an estimator is told of the pack: its size, and the cell's model cut down to one RC pair."""

import numpy as np
from numpy.typing import ArrayLike

from firmware.estimator.adapter import COLDEST_DC, DC_PER_RESISTANCE, LIMIT_FIELDS, PACK_FIELDS
from hil.reference import float_tables
from hil.reference.floats import Model
from lookup_tables.cell import Cell
from lookup_tables.pack import Pack

_TYPICAL_RATE = 0.4  # at which the resistances are taken, at half charge
_SLOW_PAIR_SHARE = 0.5  # about how far it settles in a drive


def pack_ints(cell: Cell, pack: Pack) -> list[int]:
    """In the order of PACK_FIELDS."""
    tables = float_tables(cell, pack)
    circuit, capacity_mah = Model(tables), tables.settings["capacity_mah"]
    uohm_per_volt = 1e9 * pack.series / (_TYPICAL_RATE * capacity_mah)
    r0_uohm, r1_uohm, ocv_mv = [], [], []
    for row in range(dict(PACK_FIELDS)["r0_uohm"]):
        circuit.set_temperature((COLDEST_DC + DC_PER_RESISTANCE * row) / 10)
        circuit.look_up(0.5, 0, 1)
        quick_v = circuit.instant_drop(_TYPICAL_RATE) + circuit.r_fast * _TYPICAL_RATE
        lasting = circuit.r_middle + _SLOW_PAIR_SHARE * circuit.r_slow
        r0_uohm.append(uohm_per_volt * quick_v)
        r1_uohm.append(uohm_per_volt * circuit.lasting_drop(lasting, _TYPICAL_RATE))
    circuit.set_temperature(25)
    for pct in range(101):
        circuit.look_up(pct / 100, 0, 1)
        ocv_mv.append(1000 * pack.series * (circuit.ocv - circuit.half_gap))
    fields: dict[str, ArrayLike] = {
        "capacity_mah": capacity_mah,
        "series": pack.series,
        "min_mv": 1000 * pack.series * cell.limits.min_v,
        "max_mv": 1000 * pack.series * cell.limits.max_v,
        "tau_ms": tables.settings["middle_tau_ms"],
        "r0_uohm": r0_uohm,
        "r1_uohm": r1_uohm,
        "ocv_mv": np.maximum.accumulate(ocv_mv),
    }
    values = np.hstack([fields[name] for name, _ in PACK_FIELDS])
    return [int(value) for value in np.clip(values.round(), 0, 2**30 - 1)]


def limit_ints(cell: Cell, pack: Pack) -> list[int]:
    """In the order of LIMIT_FIELDS."""
    limits = cell.limits
    fields = {
        "max_discharge_ma": 1000 * limits.max_discharge_a * pack.parallel,
        "max_charge_ma": 1000 * limits.max_charge_a * pack.parallel,
        "min_dc": 10 * limits.min_c,
        "min_charge_dc": 10 * limits.min_charge_c,
        "max_dc": 10 * limits.max_c,
    }
    return [min(round(fields.get(name, 0)), 2**30 - 1) for name in LIMIT_FIELDS]
