"""A gauge wired to simulated cells, one step at a time."""

import numpy as np
from scipy.optimize import brentq

from hil.lowering import fast_core
from hil.plant import PlantCell
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image


class Rig:
    """`true_cell` is what is really there. With several SOCs, each cell is measured and bled."""

    def __init__(self, cell, *socs_pct, true_cell=None, ambient_c=25.0, bleed_a=0.0, offset_a=0.0):
        self.plants = [PlantCell(true_cell or cell, it, ambient_c) for it in socs_pct]
        self.limits, self._bleed_a, self._offset_a = cell.limits, bleed_a, offset_a
        image = make_image(cell, Pack(len(socs_pct), bleed_a=bleed_a))
        self.gauge = fast_core().Gauge(image, -1, len(socs_pct) if len(socs_pct) > 1 else 0)
        self.shown = []  # the current and the displayed SOC, at each step
        self.hold(0, 10)

    @property
    def socs_pct(self):
        return np.array([plant.soc_pct for plant in self.plants])

    def hold(self, current_a, seconds, dt_s=1.0):
        """Returns the voltages, with a column for each cell. Bleeding is fixed at the start."""
        rows = round(seconds / dt_s)
        bleeds_a = [
            self._bleed_a * ((self.gauge.balancing >> it) & 1) for it in range(len(self.plants))
        ]
        results = [
            plant.carry(np.full(rows, current_a + bleed_a), dt_s)
            for plant, bleed_a in zip(self.plants, bleeds_a, strict=True)
        ]
        cells_v = np.column_stack([response.voltage_v for response, _ in results])
        for row_v, celsius in zip(cells_v, results[0][1], strict=True):
            for index, volts in enumerate(row_v):
                self.gauge.cell_mv[index] = round(1000 * volts)
            read = dt_s, current_a + self._offset_a, row_v.sum(), celsius / 100
            self.gauge.step(*(round(1000 * it) for it in read))
            self.shown.append((current_a, self.gauge.display_soc_mpct / 1000))
        return cells_v

    def discharge(self, current_a, dt_s=5.0):
        while self.hold(current_a, dt_s, dt_s).min() > self.limits.min_v:
            assert self.socs_pct.min() > -5

    def charge(self, current_a, end_a, dt_s=20.0):
        """Constant current, and then the highest cell at constant voltage."""

        def excess_v(charge_a):
            previews = (it.preview(np.array([-charge_a]), dt_s)[0] for it in self.plants)
            return max(it.voltage_v[0] for it in previews) - self.limits.max_v

        while excess_v(end_a) < 0 and self.socs_pct.max() < 100:
            if excess_v(current_a) > 0:
                current_a = brentq(excess_v, end_a, current_a, xtol=1e-3)
            self.hold(-current_a, dt_s, dt_s)
