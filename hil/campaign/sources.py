"""A case's truth, a stretch at a time: from its log, or from a simulated pack."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hil.campaign.case import Case, Simulation
from hil.faults import Fault
from hil.outcome import truth_of
from hil.plant import Conditions, PlantCell
from hil.plant.pack import PlantPack, Stretch
from hil.plant.supercapacitor import share
from hil.vehicle import Route, demand_of
from hil.vehicle.parts import mean_v
from lookup_tables.logs import Floats, Log
from lookup_tables.model import worn

_CHARGE_C_RATE = 0.5
_ALWAYS = {"from_s": 0.0, "for_s": np.inf}


def stretches(case: Case, said: Callable[[], dict[str, int]]) -> Iterator[Stretch]:
    """`said` gives the gauge's latest outputs. Times count from 0."""
    source = case.source
    if isinstance(source, Log):
        truth = truth_of(source, case.cell, case.pack, case.start_soc_pct)
        assert truth, "the campaign's file was checked"
        cell_v = (
            source.voltage_v[:, None] / case.pack.series if source.cell_v is None else source.cell_v
        )
        yield Stretch(
            replace(source, time_s=source.time_s - source.time_s[0]), truth.soc_pct[:, None], cell_v
        )
        return
    plant = PlantPack(_cells(case, source), case.pack, *_load(case, source), source.obeys)
    while plant.time_s < source.duration_s and not plant.is_spent:
        ambient_c = source.ambient_c
        for ramp in case.faults_of("temperature_ramp"):
            done = np.clip((plant.time_s - ramp["from_s"]) / ramp["for_s"], 0, 1)
            ambient_c += done * (ramp["to_c"] - ambient_c)
        for cell in plant.cells:
            cell.ambient_c = ambient_c
        yield plant.advance(said(), source.duration_s - plant.time_s)


def everyday_faults(case: Case) -> list[Fault]:
    """Simulated sensors are never perfect. A real log has its own errors."""
    if isinstance(case.source, Log):
        return []
    usual = Conditions().sensors
    return [
        Fault("gain", _ALWAYS | {"share": usual.gain_error}, "current"),
        Fault("offset", _ALWAYS | {"amount": usual.offset_c_rate}, "current"),
        Fault("noise", _ALWAYS | {"amount": usual.noise_c_rate}, "current"),
        Fault("noise", _ALWAYS | {"amount": usual.noise_v_per_cell}, "voltage"),
        Fault("noise", _ALWAYS | {"amount": usual.noise_c}, "temperature"),
    ]


def _cells(case: Case, source: Simulation) -> list[PlantCell]:
    usual, wear = Conditions(), case.faults_of("wear")
    shares = (
        (wear[-1]["capacity_share"], wear[-1]["resistance_share"])
        if wear
        else (usual.capacity_share, usual.resistance_share)
    )
    start_pct = usual.start_soc_pct if case.start_soc_pct is None else case.start_soc_pct
    lags_pct = np.zeros(1)
    for imbalance in case.faults_of("imbalance"):
        lags_pct = np.linspace(0, imbalance["spread_pct"], case.pack.series)
        np.random.default_rng(case.seed).shuffle(lags_pct)
    return [
        PlantCell(worn(case.cell, *shares), max(start_pct - it, 0), source.ambient_c)
        for it in lags_pct
    ]


def _load(case: Case, source: Simulation) -> tuple[Floats, Floats]:
    """Each cell's power and the speed, by the second. A cell works as in the vehicle's own pack."""
    cell, vehicle = case.cell, source.vehicle
    if isinstance(source.load, Route):
        demand, own = demand_of(vehicle, source.load, source.ambient_c), vehicle.pack_of(cell)
        pack_w = demand.bus_w
        if bank := vehicle.supercapacitor:
            bus_v, floor_w = own.series * mean_v(cell), np.full(len(pack_w), -np.inf)
            pack_w = share(bank, pack_w, floor_w, bus_v, bank.resting_soc, pack_w[0]).battery_w
        return source.power_share * pack_w / (own.series * own.parallel), demand.route.mean_kmh
    charge_w = _CHARGE_C_RATE * cell.capacity_ah * cell.limits.max_v * (source.load == "charge")
    return np.array([-source.power_share * charge_w]), np.zeros(1)
