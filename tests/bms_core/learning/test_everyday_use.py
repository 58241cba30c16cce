"""Simulated months of chargers and solar days, on cells whose curves are not the tables'."""

from dataclasses import replace

import numpy as np
import pytest

from bms_core import MISMATCH
from hil.plant import PlantCell, Sensors
from hil.plant.cell import bent
from hil.plant.duty import DutyPack
from hil.replay import replay
from lookup_tables.cell_file import load_cell
from lookup_tables.logs.log import Log
from lookup_tables.model import worn
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from tests.support.cells import held
from tests.support.staging import Service

DAY_S = 86_400


def on_duty(plant, duty, charger, step_s, is_done):
    """The true log and SOC, and the rows at which the charger stopped."""
    pack = DutyPack(plant, Pack(), duty, charger, step_s, 1, 0)
    stretches, ends, rows = [], [], 0
    while not is_done(pack.time_s, ends):
        stretches.append(pack.advance({}, DAY_S))
        rows += len(stretches[-1].log)
        ends += [rows - 1] * stretches[-1].ends_a_charge
    names = ("time_s", "current_a", "voltage_v", "temperature_c")
    columns = (np.concatenate([getattr(it.log, name) for it in stretches]) for name in names)
    return Log(duty, *columns), np.concatenate([it.soc_pct[:, 0] for it in stretches]), ends


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "charger", "bend_v"),
    [
        ("panasonic-18650pf", {"full_v": 4.1}, 0.012),
        ("panasonic-18650pf", {"full_a": 0.6}, 0.012),
        ("a123-26650", {"full_v": 3.45}, 0.004),
    ],
)
def test_a_charger_that_stops_early_shows_full_and_teaches_nothing_false(name, charger, bend_v):
    cell = with_settings(load_cell(name), charger)
    true_cell = worn(bent(cell, bend_v), 0.99, 1.15)
    plant = PlantCell(true_cell, 80)
    truth, soc_pct, ends = on_duty(
        plant, "ride-and-charge", cell.charger, 10, lambda _, it: len(it) == 6
    )
    trace = replay(cell, Sensors(0, 0, 0.002).read(truth, cell.capacity_ah))
    rested = np.array(ends[:5]) + 12
    assert trace["display_soc_pct"][rested] == pytest.approx(100, abs=0.1)
    assert not trace["time_to_full_s"][rested].any()
    last = rested[-1]
    assert trace["soc_pct"][last] == pytest.approx(soc_pct[last], abs=2)
    assert abs(trace["offset_a"][last]) < 0.002 * cell.capacity_ah

    lap = [(it * true_cell.capacity_ah, 60) for it in (1, 0.2, 0.6, 0.2)]
    current_a = held(*lap * 40, dt_s=10)
    ride, _ = PlantCell(true_cell, soc_pct[last]).carry(current_a, 10)  # it warms, as it did before
    rows = np.argmax(ride.voltage_v < cell.limits.min_v)
    left_wh = np.sum((current_a * ride.voltage_v)[:rows]) * 10 / 3600
    assert trace["energy_wh"][last] == pytest.approx(left_wh, rel=0.03)


@pytest.mark.parametrize("offset_c_rate", [0.005, -0.005])
def test_a_year_in_an_lfp_solar_store(a123, offset_c_rate):
    plant, months = PlantCell(a123, 100), []
    pack = DutyPack(plant, Pack(), "solar", a123.charger, 300, 1, 0)
    while pack.time_s < 365 * DAY_S:
        plant.cell = worn(bent(a123, 0.004), 1 - 0.05 * pack.time_s / (365 * DAY_S), 1.1)
        months.append(pack.advance({}, DAY_S))
    names = ("time_s", "current_a", "voltage_v", "temperature_c")
    truth = Log("year", *(np.concatenate([getattr(it.log, n) for it in months]) for n in names))
    log = Sensors(offset_c_rate, noise_c_rate=0.0003).read(truth, a123.capacity_ah)
    service, weeks, week_rows = Service(a123), [], 7 * DAY_S // 300
    for first in range(0, len(log), week_rows):
        weeks.append(service.play(log[first : first + week_rows], 300))
        service = service.rebooted()
    year = replace(weeks[0], log=log, outputs=np.concatenate([it.outputs for it in weeks]))
    error = np.abs(year["soc_pct"] - np.concatenate([it.soc_pct[:, 0] for it in months]))
    assert error.max() <= 7
    assert np.mean(error <= 3 * year["soc_sigma_pct"]) >= 0.99
    assert not np.any(year["flags"] & MISMATCH)
