"""The gauge as users' firmware sees it."""

from array import array

from bms_core.cells import MOST_CELLS
from bms_core.cycle import enter
from bms_core.estimator import FADE, SOC
from bms_core.fixed import ONE
from bms_core.outputs import (
    CAPACITY_MPCT,
    FIRST_CELL_SOC_MPCT,
    OUTPUTS,
    RESISTANCE_MPCT,
    SOC_MPCT,
    SOC_SIGMA_MPCT,
    TIME_TO_EMPTY_S,
    TIME_TO_FULL_S,
)
from bms_core.runtime import NEVER_S
from bms_core.state import State
from bms_core.tables import unpack_image
from bms_core.travel import HORIZONS

MEMORY_INTS = 4 + 4 * HORIZONS + MOST_CELLS


class Gauge:
    """Estimates one pack. After each `step`, every name in OUTPUTS is an attribute.

    `image` is what `bms tables` writes. To follow each cell of a series pack, give
    `measured_cells` and fill in `cell_mv` before each step.
    """

    def __init__(self, image: bytes, soc_mpct: int = -1, measured_cells: int = 0) -> None:
        self._settings, self._words, self.table_hash = unpack_image(image)
        self.outputs = array("i", bytes(4 * (FIRST_CELL_SOC_MPCT + MOST_CELLS)))
        self.cell_mv = array("i", bytes(4 * MOST_CELLS))
        self.reset(soc_mpct, measured_cells)

    def __getattr__(self, name: str) -> int:
        if name not in OUTPUTS:
            raise AttributeError(name)
        return self.outputs[OUTPUTS.index(name)]

    def cell_soc_mpct(self, index: int) -> int:
        return self.outputs[FIRST_CELL_SOC_MPCT + index]

    def reset(self, soc_mpct: int = -1, measured_cells: int = 0, carry: bool = False) -> None:
        """Start again from the next voltage, and from `soc_mpct` unless that is negative.

        With `carry`, the health, the load and the consumption that were learned are kept.
        """
        if soc_mpct > 100_000 or not 0 <= measured_cells <= MOST_CELLS:
            raise ValueError("at most 100,000 mpct and 16 measured cells")
        self.measured_cells = measured_cells
        state = State(self._settings)
        state.saved_soc = soc_mpct * ONE // 100_000
        state.cells.count = measured_cells
        if carry:
            state.estimate.resistance = self._state.estimate.resistance
            state.belief = self._state.belief
            state.load = self._state.load
            state.travel = self._state.travel
        self._state: State = state
        for index in range(len(self.outputs)):
            self.outputs[index] = 0
        self.outputs[SOC_MPCT] = soc_mpct if soc_mpct >= 0 else 50_000
        self.outputs[SOC_SIGMA_MPCT] = 30_000
        self.outputs[CAPACITY_MPCT] = self.outputs[RESISTANCE_MPCT] = 100_000
        self.outputs[TIME_TO_EMPTY_S] = self.outputs[TIME_TO_FULL_S] = NEVER_S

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
        state.reading.current_ua = current_ua
        return self._enter(state)

    def _enter(self, state: State) -> int:
        # Apart from `step`, whose frame would otherwise be too large for MicroPython's stack.
        return enter(state, self.outputs, self._words, self.cell_mv)

    def memory(self) -> "array[int]":
        """What is worth keeping over a restart, as MEMORY_INTS integers. See docs/formats.md."""
        s = self._state
        ints = [
            s.belief.mean[SOC],
            s.estimate.soc_sigma,
            s.belief.mean[FADE],
            s.estimate.resistance,
        ]
        if not s.has_begun:
            ints[:2] = [s.saved_soc, s.saved_sigma]
        for it in range(HORIZONS):
            ints += [
                s.travel.distance[it],
                s.travel.energy[it],
                s.travel.flow[it],
                s.travel.reach[it],
            ]
        for cell in range(MOST_CELLS):
            ints.append(s.cells.lead[cell])
        return array("i", ints)

    def restore(self, ints: "array[int]") -> None:
        """Start again from a `memory`, which must come from the same tables."""
        is_sound = len(ints) == MEMORY_INTS and max(map(abs, ints)) < 32 * ONE
        if not (is_sound and ints[0] <= ONE and ONE // 2 <= ints[3] <= 3 * ONE):
            raise ValueError("not a gauge's memory")
        self.reset(ints[0] * 100_000 // ONE, self.measured_cells)
        s = self._state
        s.saved_sigma = min(abs(ints[1]), ONE // 2)
        s.belief.mean[FADE] = max(min(ints[2], ONE - 1), -ONE // 4)
        s.estimate.resistance = ints[3]
        for it in range(HORIZONS):
            s.travel.distance[it] = abs(ints[4 + 4 * it])
            s.travel.energy[it] = ints[5 + 4 * it]
            s.travel.flow[it] = abs(ints[6 + 4 * it])
            s.travel.reach[it] = abs(ints[7 + 4 * it])
        for cell in range(MOST_CELLS):
            s.cells.lead[cell] = max(min(ints[cell - MOST_CELLS], ONE // 2), -ONE // 2)

    def is_saved_soc_stale(self) -> bool:
        """Whether the first voltage showed that the pack was charged or used while we were off."""
        return bool(self._state.startup.is_contradicted)

    def expected_charge_mah(self, current_ma: int) -> int:
        """What a full pack would give at a steady current before cut-off, as it is now."""
        scratch = State(self._settings)
        scratch.sample = self._state.sample
        scratch.estimate = self._state.estimate
        scratch.belief = self._state.belief
        scratch.is_scratch = 1
        scratch.reading.current_ma = current_ma
        return self._enter(scratch)
