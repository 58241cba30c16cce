"""Every analysis of a set of logs, and its tables."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lookup_tables.analysis import rates
from lookup_tables.analysis.charging import Charge, charges_of
from lookup_tables.analysis.cycles import Cycle, cycles_of
from lookup_tables.analysis.pulses import Pulse, pulses_of
from lookup_tables.analysis.stretches import groups, legs
from lookup_tables.analysis.wear import Economics, PartialTest, partial_tests
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError, warn
from lookup_tables.files.sheet import Sheet
from lookup_tables.logs import Log

_OTHER_BATTERY = 0.45  # between the logarithms of two voltages, as a module has beside its cells
_CYCLE_COLUMNS = (
    "log",
    "cycle",
    "out_ah",
    "in_ah",
    "out_wh",
    "in_wh",
    "coulombic_pct",
    "energy_pct",
)
_CELL_COLUMNS = ("log", "cycle", "cell", "discharge_end_v", "charge_end_v", "out_wh", "energy_pct")
_PULSE_COLUMNS = (
    "direction",
    "current_a",
    "soc_pct",
    "temperature_c",
    "r0_mohm",
    "r1_mohm",
    "c1_f",
)
_PARALLEL_COLUMNS = ("parallel_rs_mohm", "parallel_rd_mohm", "parallel_c_f")
_CHARGE_COLUMNS = ("log", "c_rate", "temperature_c", "supplied_wh", "r0_loss_wh", "efficiency_pct")


@dataclass(frozen=True)
class Findings:
    logs: list[Log]
    capacity_ah: float
    cycles: list[Cycle]
    pulses: list[Pulse]
    peukert: list[rates.Peukert]
    correction: rates.Correction | None
    charges: list[Charge]
    wear: list[PartialTest]
    other_capacities_ah: dict[str, float] = field(default_factory=dict)  # by log, for a module

    def sheets(self) -> list[Sheet]:
        cycles = [vars(cycle) for cycle in self.cycles]
        of_cells = [cycle for cycle in cycles if cycle["cell"]]
        return [
            Sheet(
                "cycles",
                "Cycles",
                [cycle for cycle in cycles if not cycle["cell"]],
                f"The rated capacity is taken as {self.capacity_ah:.4g} Ah."
                + "".join(
                    f" {name} is another battery, of {ah:.4g} Ah."
                    for name, ah in self.other_capacities_ah.items()
                ),
                _CYCLE_COLUMNS,
            ),
            *(
                [Sheet("cells", "Cycles of each cell", of_cells, "", _CELL_COLUMNS)]
                * bool(of_cells)
            ),
            Sheet(
                "pulses",
                "Pulses",
                [vars(pulse) for pulse in self.pulses],
                "" if self.pulses else "None: a pulse is a steady current after 10 s of rest.",
                _PULSE_COLUMNS + _PARALLEL_COLUMNS,
            ),
            self._peukert_sheet(),
            self._correction_sheet(),
            self._charging_sheet(),
            *self._wear_sheets(),
        ]

    def _wear_sheets(self) -> list[Sheet]:
        if not self.wear:
            return []
        rows = [
            {"log": it.log}
            | vars(it.point)
            | {"cost_per_kwh": it.cost_per_kwh, "cycles_in_a_life": it.cycles_in_a_life}
            for it in self.wear
        ]
        metacycles = [vars(metacycle) for test in self.wear for metacycle in test.metacycles]
        note = "The rate is the health lost for each point of SOC that is discharged."
        note += (
            " A cycle life carries it on in a straight line far beyond the test, so it is rough."
        )
        if unclear := [test.log for test in self.wear if not math.isfinite(test.cycles_in_a_life)]:
            note += f" None is given for {', '.join(unclear)}, where the loss may be only noise."
        return [Sheet("metacycles", "Metacycles", metacycles), Sheet("wear", "Wear", rows, note)]

    def _peukert_sheet(self) -> Sheet:
        rows = [vars(law) | {"discharges": len(law.discharges)} for law in self.peukert]
        lack = "Not computed: it needs whole, steady discharges at two currents or more."
        return Sheet("peukert", "Peukert exponent", rows, "" if rows else lack)

    def _correction_sheet(self) -> Sheet:
        rows, line = [], self.correction
        note = "It takes discharge pulses at two currents and two temperatures or more."
        if line:
            note = f"ΔT = {line.slope_c:.3g}·(C-rate − 1) {line.offset_c:+.2f} °C."
            fitted = {"slope_c": line.slope_c, "offset_c": line.offset_c}
            points = zip(line.c_rates, line.hotter_c, strict=True)
            rows = [{"c_rate": rate, "hotter_c": hotter} | fitted for rate, hotter in points]
        return Sheet("correction", "Temperature correction", rows, note, ("c_rate", "hotter_c"))

    def _charging_sheet(self) -> Sheet:
        note = "" if self.charges else "No charge moves a quarter of the capacity in one go."
        if any(charge.resistance_from == "first step" for charge in self.charges):
            note = "R0 is from each charge's first step alone. Add pulse tests, or give --cell."
        columns = (*_CHARGE_COLUMNS, "pair_loss_wh", "whole_efficiency_pct")
        return Sheet(
            "charging", "Charging", [vars(charge) for charge in self.charges], note, columns
        )


def analyze(
    logs: list[Log],
    capacity_ah: float | None = None,
    cell: Cell | None = None,
    economics: Economics | None = None,
) -> Findings:
    """The capacity is else the cell's, or the most that any log moves.

    Logs at a much higher voltage are of another battery, and get a capacity of their own.
    """
    if capacity_ah is not None and not 0 < capacity_ah < math.inf:
        raise InputError(f"The capacity is {capacity_ah:g} Ah. It must be above 0.")
    for log in logs:
        if cell and np.median(log.voltage_v) > 1.5 * cell.limits.max_v:
            raise InputError(f"{log.name}: these are not the voltages of one {cell.name}.")
    if (
        len(
            kinds := groups(
                [np.log(max(np.median(log.voltage_v), 0.1)) for log in logs], _OTHER_BATTERY
            )
        )
        > 1
    ):
        lowest, *others = ([logs[place] for place in sorted(kind)] for kind in kinds)
        found = analyze(lowest, capacity_ah, cell, economics)
        return _together(found, [analyze(kind, None, None, economics) for kind in others])
    rated_ah = capacity_ah or (cell.capacity_ah if cell else max(map(_widest_swing_ah, logs)))
    if not rated_ah or not any(log.current_a[1:].any() for log in logs):
        raise InputError("No current flows in these logs, so there is nothing to analyze.")
    if (peak_a := max(np.abs(log.current_a).max() for log in logs)) < rated_ah / 200:
        warn(f"The current stays under {peak_a:.3g} A, for {rated_ah:g} Ah. Is that in mAh?")
    pulses = [pulse for log in logs for pulse in pulses_of(log, rated_ah)]
    discharges = [discharge for log in logs for discharge in rates.steady_discharges(log, rated_ah)]
    return Findings(
        logs,
        rated_ah,
        [cycle for log in logs for cycle in cycles_of(log, rated_ah)],
        pulses,
        rates.peukert(discharges, rated_ah),
        rates.temperature_correction(pulses, rated_ah),
        [charge for log in logs for charge in charges_of(log, rated_ah, cell, pulses)],
        partial_tests(logs, rated_ah, economics or Economics()),
    )


def _together(first: Findings, others: list[Findings]) -> Findings:
    """A law of rate or temperature is of one battery, so only the first's are kept."""
    lists: dict[str, Any] = {
        name: [row for found in (first, *others) for row in getattr(found, name)]
        for name in ("logs", "cycles", "pulses", "charges", "wear")
    }
    capacities_ah = {log.name: found.capacity_ah for found in others for log in found.logs}
    return replace(first, **lists, other_capacities_ah=capacities_ah)


def _widest_swing_ah(log: Log) -> float:
    """Of one discharge or charge, since a count drifts over many cycles."""
    span_ah = float(np.ptp(log.discharged_ah))
    return max((float(np.ptp(leg.discharged_ah)) for leg in legs(log, span_ah)), default=span_ah)
