"""Makes a user's `Estimator` look like a `Gauge`, which is what the server drives."""

import struct
import time
from array import array

from bms_core import MOST_CELLS, OUTPUTS, SHORT_MEMORY_INTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

ASKS_FOR_THE_PACK = b"PACK"  # in place of a table hash
NOT_GIVEN = -(1 << 30)
LOWEST_SOC_MPCT, HIGHEST_SOC_MPCT = -100_000, 200_000  # a counter may run a little past its ends
MOST_MEMORY_BYTES = 4 * (SHORT_MEMORY_INTS - 1)
COLDEST_DC, DC_PER_RESISTANCE = -200, 100
# What a host sends of the pack, in order, with the count of each.
PACK_FIELDS = (
    ("capacity_mah", 1),
    ("series", 1),
    ("min_mv", 1),
    ("max_mv", 1),
    ("tau_ms", 1),
    ("r0_uohm", 7),
    ("r1_uohm", 7),
    ("ocv_mv", 101),
)
# These follow, for a board whose hello ends with TAKES_LIMITS. The first two are its own to fill.
LIMIT_FIELDS = (
    "soc_mpct", "is_soc_saved", "max_discharge_ma", "max_charge_ma", "min_dc", "min_charge_dc",
    "max_dc",
)  # fmt: skip
TAKES_LIMITS = ", takes limits"
# The top of `flags` holds the switches of firmware that drives its own.
HAS_SWITCHES, HAS_NO_FLAGS, CHARGE_CLOSED, DISCHARGE_CLOSED = 1 << 29, 1 << 28, 1 << 27, 1 << 26
FLAGS = OUTPUTS.index("flags")


class Adapter:
    def __init__(self, module: str) -> None:
        self.table_hash, self._module = ASKS_FOR_THE_PACK, module
        self.pack_ints: list[int] = []
        self.cell_mv = array("i", [0] * MOST_CELLS)
        self.outputs = array("i", [NOT_GIVEN] * (len(OUTPUTS) + MOST_CELLS))
        self.reset(-1, 0, False)

    def reset(self, soc_mpct: int, measured_cells: int, carry: bool) -> None:
        if not 0 <= measured_cells <= MOST_CELLS:
            raise ValueError("too many cells")
        self._saved_mpct, self.measured_cells = soc_mpct, measured_cells
        self._estimator: Any = None  # until the first voltage
        self._memory: bytes | None = None  # to restore then
        self.steps = self.spent_us = 0

    def step(
        self,
        dt_ms: int,
        current_ma: int,
        voltage_mv: int,
        temperature_dc: int,
        speed_mm_s: int,
        _: int,
    ) -> None:
        self.steps += 1
        if self._estimator is None:
            pack = self._pack(current_ma, voltage_mv, temperature_dc)
            self._estimator = __import__(self._module).Estimator(pack)
            if self._memory is not None:
                self._estimator.restore(self._memory)
        estimator = self._estimator
        if hasattr(estimator, "speed_mm_s"):
            estimator.speed_mm_s = speed_mm_s
        if hasattr(estimator, "cell_mv"):
            estimator.cell_mv = list(self.cell_mv[: self.measured_cells])
        start_us = _ticks_us()
        soc_mpct = estimator.step(dt_ms, current_ma, voltage_mv, temperature_dc)
        self.spent_us = self.spent_us + _ticks_us() - start_us & 0x3FFFFFFF
        self.outputs[0] = _checked("step", soc_mpct, LOWEST_SOC_MPCT, HIGHEST_SOC_MPCT)
        for place in range(1, len(OUTPUTS)):
            value = getattr(estimator, OUTPUTS[place], None)
            self.outputs[place] = NOT_GIVEN if value is None else _checked(OUTPUTS[place], value)
        may_discharge = getattr(estimator, "may_discharge", None)
        may_charge = getattr(estimator, "may_charge", None)
        if may_discharge is not None or may_charge is not None:
            self.outputs[FLAGS] = _with_switches(self.outputs[FLAGS], may_discharge, may_charge)

    def memory(self) -> bytes:
        """As long as a gauge's, and led by the length of the estimator's own."""
        if self._estimator is not None:
            self._memory = bytes(self._estimator.memory())
        memory = self._memory or b""
        if len(memory) > MOST_MEMORY_BYTES:
            raise ValueError(f"memory gave {len(memory)} bytes, and {MOST_MEMORY_BYTES} fit")
        return struct.pack("<i", len(memory)) + memory + bytes(MOST_MEMORY_BYTES - len(memory))

    def restore(self, ints: "array[int]") -> None:
        if len(ints) != SHORT_MEMORY_INTS:
            raise ValueError("not an estimator's memory")
        self._estimator, self._memory = None, bytes(ints)[4 : 4 + ints[0]]

    def _pack(self, current_ma: int, voltage_mv: int, temperature_dc: int) -> "dict[str, Any]":
        pack: dict[str, Any] = {}
        first = 0
        for name, count in PACK_FIELDS:
            pack[name] = (
                self.pack_ints[first : first + count] if count > 1 else self.pack_ints[first]
            )
            first += count
        pack.update(zip(LIMIT_FIELDS, self.pack_ints[first:]))
        pack["is_soc_saved"] = self._saved_mpct >= 0
        row = (temperature_dc - COLDEST_DC + DC_PER_RESISTANCE // 2) // DC_PER_RESISTANCE
        r0_uohm = pack["r0_uohm"][max(min(row, len(pack["r0_uohm"]) - 1), 0)]
        read_mpct = _soc_at(pack["ocv_mv"], voltage_mv + current_ma * r0_uohm // 1_000_000)
        pack["soc_mpct"] = self._saved_mpct if pack["is_soc_saved"] else read_mpct
        return pack


def _with_switches(flags: int, may_discharge: object, may_charge: object) -> int:
    """A switch that it does not have is always closed."""
    flags = HAS_NO_FLAGS if flags == NOT_GIVEN else flags & DISCHARGE_CLOSED - 1
    flags |= DISCHARGE_CLOSED if may_discharge or may_discharge is None else 0
    return flags | HAS_SWITCHES | (CHARGE_CLOSED if may_charge or may_charge is None else 0)


def _soc_at(ocv_mv: "list[int]", voltage_mv: int) -> int:
    for pct in range(100):
        low, high = ocv_mv[pct], ocv_mv[pct + 1]
        if voltage_mv < high:
            return 1000 * pct + (
                1000 * (voltage_mv - low) // (high - low) if voltage_mv > low else 0
            )
    return 100_000


def _checked(name: str, value: object, low: int = NOT_GIVEN + 1, high: int = -NOT_GIVEN - 1) -> int:
    if not isinstance(value, (int, float)) or not low <= value <= high:
        raise ValueError(f"{name} gave {value!r}, where a number from {low} to {high} belongs")
    return round(value)


def _ticks_us() -> "Any":
    return time.ticks_us() if hasattr(time, "ticks_us") else 0
