"""A vehicle repeats a drive cycle until its pack reaches cut-off."""

from dataclasses import dataclass

import numpy as np

from hil.plant.cell import PlantCell
from hil.plant.sensors import Sensors
from hil.vehicle import Vehicle, load_cycle
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats, Log
from lookup_tables.model import worn
from lookup_tables.pack import Pack

_LONGEST_DRIVE_H = 100
_SHORTEST_DRIVE_S = 10
_ROUNDS = 6  # of finding the current that gives the power


@dataclass(frozen=True)
class Conditions:
    """The plant is not the cell in the gauge's tables, since no real cell is."""

    start_soc_pct: float = 95.0
    ambient_c: float = 15.0
    capacity_share: float = 0.97
    resistance_share: float = 1.15
    sensors: Sensors = Sensors()  # noqa: RUF009

    def __str__(self) -> str:
        return (
            f"It starts at {self.start_soc_pct:g} % and {self.ambient_c:g} °C. Its cells have "
            f"{100 * self.capacity_share:g} % of the capacity and "
            f"{100 * self.resistance_share:g} % of the resistance in the gauge's tables. "
            "Its sensors are noisy, and the current reads "
            f"{self.sensors.offset_c_rate:g}C and {100 * self.sensors.gain_error:g} % high."
        )


@dataclass(frozen=True)
class Drive:
    log: Log  # as the sensors read it
    soc_pct: Floats
    conditions: Conditions


def drive(
    vehicle: Vehicle, cycle: str, cell: Cell, pack: Pack, conditions: Conditions | None = None
) -> Drive:
    given = conditions or Conditions()
    if not (0 <= given.start_soc_pct <= 100 and -60 <= given.ambient_c <= 100):
        raise InputError("A drive starts at 0 to 100 % SOC, and at -60 to 100 °C.")
    speed_kmh = load_cycle(cycle)
    power_w = vehicle.power_w(speed_kmh) / (pack.series * pack.parallel)
    true_cell = worn(cell, given.capacity_share, given.resistance_share)
    plant = PlantCell(true_cell, given.start_soc_pct, given.ambient_c)
    laps: list[Floats] = []
    while not laps or len(laps[-1]) == len(power_w):
        if len(laps) * len(power_w) > 3600 * _LONGEST_DRIVE_H:
            raise InputError(f"{vehicle.name}: {pack} lasts over {_LONGEST_DRIVE_H} h. Shrink it.")
        laps.append(_lap(plant, power_w))
    current_a, voltage_v, temperature_c, soc_pct = np.concatenate(laps).T
    if len(soc_pct) < _SHORTEST_DRIVE_S:
        raise InputError(f"{vehicle.name}: {pack} is at cut-off at once. Enlarge or charge it.")
    truth = Log(
        f"{vehicle.name}-{cycle.lower()}",
        np.arange(len(soc_pct), dtype=float),
        current_a * pack.parallel,
        voltage_v * pack.series,
        temperature_c,
        speed_kmh=np.resize((speed_kmh[1:] + speed_kmh[:-1]) / 2, len(soc_pct)).round(2),
    )
    log = given.sensors.read(truth, cell.capacity_ah * pack.parallel, pack.series)
    return Drive(log, soc_pct, given)


def current_for(plant: PlantCell, power_w: Floats) -> Floats:
    """What one cell carries to give this power in each of the next seconds."""
    limits = plant.cell.limits
    current_a = power_w / limits.max_v
    regeneration = np.ones_like(power_w)
    for _ in range(_ROUNDS):
        voltage_v = plant.preview(current_a, 1)[0].voltage_v
        regeneration[(voltage_v > limits.max_v) & (power_w < 0)] /= 3  # the brakes take the rest
        current_a = regeneration * power_w / np.maximum(voltage_v, limits.min_v)
    return current_a


def _lap(plant: PlantCell, power_w: Floats) -> Floats:
    """Rows of one cell's current, voltage, temperature and SOC, as far as cut-off."""
    current_a = current_for(plant, power_w)
    response, temperature_c = plant.carry(current_a, 1)
    is_over = (response.voltage_v < plant.cell.limits.min_v) | (response.soc_pct < 0)
    rows = np.column_stack([current_a, response.voltage_v, temperature_c, response.soc_pct])
    return rows[: np.argmax(np.r_[is_over, True])]
