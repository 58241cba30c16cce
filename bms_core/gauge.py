"""The gauge as users' firmware sees it."""

from array import array

from bms_core.cells import MOST_CELLS, Cells, screen_cells
from bms_core.cycle import cells_step, charge_step, filter_step, flag_step, outlook_step, power_step
from bms_core.display import Display
from bms_core.ends import Ends
from bms_core.energy import Load, Reserve, sweep
from bms_core.estimator import FADE, UNKNOWN_SOC_SIGMA, Estimate
from bms_core.fixed import LARGEST, ONE, clamp, div, mul
from bms_core.health import Health
from bms_core.kalman import Belief
from bms_core.model import Point
from bms_core.outputs import FIRST_CELL_SOC_MPCT, OUTPUTS, SOC_MPCT, SOC_SIGMA_MPCT
from bms_core.power import Power
from bms_core.protection import Protection, protect
from bms_core.sampling import (
    LONGEST_MEAN_MS,
    LONGEST_STEP_MS,
    Sample,
    Step,
    close,
    gather,
    screen,
)
from bms_core.startup import Startup, begin, recall, settle
from bms_core.tables import Settings, unpack_image
from bms_core.travel import Travel, expect_reach


class Gauge:
    """Estimates one pack. After each `step`, every name in OUTPUTS is an attribute.

    `image` is what `bms tables` writes. To follow each cell of a series pack, give
    `measured_cells` and fill in `cell_mv` before each step.
    """

    def __init__(self, image: bytes, soc_mpct: int = -1, measured_cells: int = 0) -> None:
        settings, self._words, self.table_hash = unpack_image(image)
        self._settings: Settings = settings
        self.outputs = array("i", bytes(4 * (FIRST_CELL_SOC_MPCT + MOST_CELLS)))
        self.cell_mv = array("i", bytes(4 * MOST_CELLS))
        self._here = Point()
        self._ahead = Point()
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
        estimate = Estimate()
        if carry:
            estimate.resistance = self._estimate.resistance
        else:
            self._belief = Belief()
            self._load = Load()
            self._travel = Travel()
            expect_reach(self._travel, self._settings.expected_reach)
        self._estimate: Estimate = estimate
        self._sample = Sample()
        self._step = Step()
        self._startup = Startup()
        self._health = Health()
        self._reserve = Reserve()
        self._ends = Ends()
        self._display = Display()
        self._power = Power()
        self._guard = Protection()
        self._cells = Cells()
        self._cells.count = self.measured_cells
        self._saved_soc_mpct = soc_mpct
        self._has_begun = False
        for index in range(len(self.outputs)):
            self.outputs[index] = 0
        self.outputs[SOC_MPCT] = soc_mpct if soc_mpct >= 0 else 50_000
        self.outputs[SOC_SIGMA_MPCT] = mul(UNKNOWN_SOC_SIGMA, 100_000)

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
        sample = self._sample
        step = self._step
        settings = self._settings
        if not 0 <= dt_ms <= LONGEST_STEP_MS:
            dt_ms = clamp(dt_ms, 0, LONGEST_STEP_MS)
        if dt_ms > LONGEST_MEAN_MS // 2 and step.pending_ms:
            pending_ms = step.pending_ms
            close(step)
            self._advance(pending_ms)
        screen(
            sample, settings, dt_ms, current_ma, current_ua, voltage_mv, temperature_dc, speed_mm_s
        )
        if self.measured_cells:
            screen_cells(self._cells, sample, settings, self.cell_mv)
        protect(self._guard, sample, settings, dt_ms)
        if self._has_begun:
            dt_ms = gather(step, sample, dt_ms)
            if dt_ms:
                self._advance(dt_ms)
        elif sample.has_volts:
            self._begin()
        flag_step(self.outputs, self._guard, self._estimate, step)
        return self.outputs[SOC_MPCT]

    def expected_charge_mah(self, current_ma: int) -> int:
        """What a full pack would give at a steady current before cut-off, as it is now."""
        settings = self._settings
        load = Load()
        rate = min(div(max(current_ma, 0), settings.capacity_mah), LARGEST)
        load.mean = rate
        load.typical = rate
        load.peak = rate
        reserve = Reserve()
        self._survey(reserve, load, Point())
        usable = div(ONE - reserve.cutoff_soc, ONE + self._belief.mean[FADE])
        return mul(usable, settings.capacity_mah)

    def _survey(self, reserve: Reserve, load: Load, at: Point) -> None:
        settings = self._settings
        case_mc = self._sample.temperature_mc
        for _ in range(settings.soc_knots):
            sweep(reserve, load, at, settings, self._words, case_mc, self._estimate.resistance)

    def _begin(self) -> None:
        self._has_begun = True
        estimate = self._estimate
        belief = self._belief
        step = self._step
        gather(step, self._sample, LONGEST_MEAN_MS)
        step.last_rate = step.rate
        step.last_volts = step.volts
        begin(self._startup, estimate, belief, self._here, step, self._settings, self._words)
        if self._saved_soc_mpct >= 0:
            recall(self._startup, estimate, belief, div(self._saved_soc_mpct, 100_000))
        self._survey(self._reserve, self._load, self._ahead)
        self._conclude()

    def _advance(self, dt_ms: int) -> None:
        estimate = self._estimate
        belief = self._belief
        here = self._here
        step = self._step
        settings = self._settings
        filter_step(estimate, belief, self._health, here, step, settings, self._words, dt_ms)
        if self._startup.is_settling:
            settle(self._startup, estimate, belief, here, step, settings, self._words)
        self._conclude()

    def _conclude(self) -> None:
        out = self.outputs
        e = self._estimate
        b = self._belief
        step = self._step
        t = self._settings
        if self.measured_cells:
            cells_step(out, self._cells, e, b, self._here, step, t, self._words, self.cell_mv)
        charge_step(
            out, e, b, self._cells, self._ends, self._display, self._reserve, self._sample, step, t
        )
        outlook_step(
            out, e, b, self._load, self._reserve, self._travel, self._ahead, step, t, self._words
        )
        power_step(out, self._power, e, b, self._here, self._sample, step, t)
