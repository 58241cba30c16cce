"""The gauge as users' firmware sees it."""

from array import array

from bms_core.entry import (
    BEGIN,
    CHECK_A_MEMORY,
    FORGET,
    RECALL,
    REMEMBER,
    SET_SOC,
    TOTAL_KWH,
    enter,
)
from bms_core.memory.check import CHECK_BUFFER_INTS
from bms_core.memory.layout import MEMORY_INTS
from bms_core.model.tables import unpack_image
from bms_core.outputs.lifetime import CHARGED, DISCHARGED
from bms_core.outputs.report import (
    ENERGY_MWH,
    FIRST_CELL_SOC_MPCT,
    LATER_OUTPUTS,
    OUTPUT_COUNT,
    OUTPUTS,
)
from bms_core.protection.cells import MOST_CELLS
from bms_core.state import State
from bms_core.steps.what_if import CHARGE_AT_CURRENT, RANGE_AT_SPEED, TIME_AT_POWER

# Of each output in `Gauge.outputs`. The later ones are its last, after the cells' SOCs.
_PLACES = dict(zip(LATER_OUTPUTS + OUTPUTS, range(-len(LATER_OUTPUTS), len(OUTPUTS))))


class Gauge:
    """Estimates one pack. Every name in OUTPUTS and LATER_OUTPUTS is an attribute.

    `image` is what `bms tables` writes. To follow each cell of a series pack, give
    `measured_cells` and fill in `cell_mv` before each step. For a pack of any length, call
    `set_cell_extremes` instead.
    """

    def __init__(self, image: bytes, soc_mpct: int = -1, measured_cells: int = 0) -> None:
        settings, self._words, self.table_hash = unpack_image(image)
        self._state: State = State(settings)
        self.outputs = array("i", bytes(4 * OUTPUT_COUNT))
        self.cell_mv = array("i", bytes(4 * MOST_CELLS))
        # A saved state under either tag was learned on this cell, whatever its limits were.
        self.cell_tag: int = self._state.settings.cell_tag
        self.v1_tag: int = self._state.settings.v1_tag
        self.series: int = self._state.settings.series
        self.reset(soc_mpct, measured_cells)

    def __getattr__(self, name: str) -> int:
        if name not in _PLACES:
            raise AttributeError(name)
        return self.outputs[_PLACES[name]]

    def cell_soc_mpct(self, index: int) -> int:
        return self.outputs[FIRST_CELL_SOC_MPCT + index]

    def reset(self, soc_mpct: int = -1, measured_cells: int = 0, carry: bool = False) -> None:
        """Start again from the next voltage, and from `soc_mpct` unless that is negative.

        With `carry`, the health, the load, the consumption and the lifetime totals are kept.
        """
        if soc_mpct > 100_000 or not 0 <= measured_cells <= MOST_CELLS:
            raise ValueError("at most 100,000 mpct and 24 measured cells")
        self.measured_cells = measured_cells
        state = State(self._state.settings)
        state.cells.count = measured_cells
        if carry:
            state.estimate.resistance = self._state.estimate.resistance
            state.estimate.learned_at_mc = self._state.estimate.learned_at_mc
            state.health.information = self._state.health.information
            state.cutoff.error = self._state.cutoff.error
            state.cutoff.error_sigma_ratio = self._state.cutoff.error_sigma_ratio
            state.cutoff.derating = self._state.cutoff.derating
            state.learning = self._state.learning
            state.trusted = self._state.trusted
            state.lifetime = self._state.lifetime
            state.load = self._state.load
            state.consumption = self._state.consumption
            state.cruise = self._state.cruise
        self._state = state
        self._ask(BEGIN, max(soc_mpct, -1), self.cell_mv)

    def set_cell_extremes(self, lowest_mv: int, highest_mv: int) -> None:
        """Give the lowest and the highest cell's voltage, before each step."""
        state = self._state
        state.extremes.lowest_mv = lowest_mv
        state.extremes.highest_mv = highest_mv
        state.extremes.has_voltages = 1

    def set_temperature_extremes(self, coldest_dc: int, hottest_dc: int) -> None:
        """Give the coldest and the hottest sensor's reading, before each step."""
        state = self._state
        state.extremes.coldest_dc = coldest_dc
        state.extremes.hottest_dc = hottest_dc
        state.extremes.has_temperatures = 1

    def step(
        self,
        dt_ms: int,
        current_ma: int,
        voltage_mv: int,
        temperature_dc: int,
        speed_mm_s: int = 0,
        current_ua: int = 0,
    ) -> int:
        """Take one sample, and return the SOC in thousandths of a percent. Allocates nothing.

        The current is the mean over the `dt_ms` since the last sample, discharge positive.
        `current_ua`, within ±999, adds to it for very small cells.
        """
        state = self._state
        state.reading.dt_ms = dt_ms
        state.reading.current_ma = current_ma
        state.reading.voltage_mv = voltage_mv
        state.reading.temperature_dc = temperature_dc
        state.reading.speed_mm_s = speed_mm_s
        if current_ua:  # a store costs 300 instructions, so the core clears this one itself
            state.reading.current_ua = current_ua
        return self._take_sample(state)

    def _take_sample(self, state: State) -> int:
        # With one word more, the frame of `step` would go on MicroPython's heap, which is slow.
        return enter(state, self.outputs, self._words, self.cell_mv)

    def memory(self) -> "array[int]":
        """What is worth keeping over a restart, as MEMORY_INTS integers. See docs/formats.md."""
        ints = array("i", bytes(4 * MEMORY_INTS))
        self._ask(REMEMBER, 0, ints)
        return ints

    def restore(self, ints: "array[int]") -> None:
        """Go on from a `memory` of the same cell. The next step counts, as if it had stayed on."""
        copy = array("i", ints)
        copy.extend(array("i", bytes(4 * CHECK_BUFFER_INTS)))
        if not self._ask(CHECK_A_MEMORY, len(ints), copy):
            raise ValueError("not a gauge's memory")
        self.reset(-1, self.measured_cells)
        self._ask(RECALL, len(ints), copy)

    def set_soc(self, soc_mpct: int) -> None:
        """Tell it the SOC. It goes on from there, unless the voltage then contradicts that."""
        if not 0 <= soc_mpct <= 100_000:
            raise ValueError("an SOC is from 0 to 100,000 mpct")
        self._ask(SET_SOC, soc_mpct, self.cell_mv)

    def forget(self) -> None:
        """Clear all that it has learned, as for a new pack. The SOC and lifetime totals stay."""
        self._ask(FORGET, 0, self.cell_mv)

    def lifetime_kwh(self) -> "tuple[int, int]":
        """The energy in and out. Unlike `charged_mwh` and `discharged_mwh`, it never rolls over."""
        return self._ask(TOTAL_KWH, CHARGED, self.cell_mv), self._ask(
            TOTAL_KWH, DISCHARGED, self.cell_mv
        )

    def is_sample_sound(self) -> bool:
        """Whether every reading of the last step could be true. SENSOR_FAULT lasts 3 s longer."""
        return not self._state.sample.is_faulty

    def is_saved_soc_stale(self) -> bool:
        """Whether the first voltage showed that the pack was charged or used while we were off."""
        return bool(self._state.is_contradicted)

    def expected_charge_mah(self, current_ma: int) -> int:
        """What a full pack would give at a steady current before cut-off, as it is now."""
        return self._ask(CHARGE_AT_CURRENT, current_ma, self.cell_mv)

    def run_time_s(self, power_mw: int) -> int:
        """How long the pack would last from now at a steady power. At most NEVER_S."""
        return self._ask(TIME_AT_POWER, power_mw, self.cell_mv)

    def range_at_speed_m(self, speed_mm_s: int) -> int:
        """The range from now at a steady speed. 0 until the vehicle has cruised for a while."""
        return self._ask(RANGE_AT_SPEED, speed_mm_s, self.cell_mv)

    def range_at_consumption_m(self, mwh_per_km: int) -> int:
        """The range that the energy left gives at this consumption."""
        if mwh_per_km <= 0:
            raise ValueError("a consumption is above 0")
        energy_mwh = self.outputs[ENERGY_MWH]
        whole_km, rest_mwh = min(energy_mwh // mwh_per_km, 1_000_000), energy_mwh % mwh_per_km
        if mwh_per_km > 1_000_000:  # so that the product below is a small integer
            return 1000 * whole_km + rest_mwh // (mwh_per_km // 1000)
        return 1000 * whole_km + 1000 * rest_mwh // mwh_per_km

    def _ask(self, request: int, argument: int, ints: "array[int]") -> int:
        state = self._state
        state.request = request
        state.argument = argument
        return enter(state, self.outputs, self._words, ints)
