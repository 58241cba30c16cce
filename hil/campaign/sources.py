"""A case's truth, a stretch at a time: from its log, or from a simulated pack."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hil.campaign.case import Case, Simulation
from hil.faults import Fault
from hil.outcome import truth_of
from hil.plant import Conditions, PlantCell
from hil.plant.cell import bent
from hil.plant.duty import DUTIES, DutyPack
from hil.plant.life import Life, live
from hil.plant.pack import PlantPack, Stretch
from hil.plant.supercapacitor import share
from hil.plant.trial import Trial
from hil.vehicle import Route, demand_of
from hil.vehicle.parts import mean_v
from lookup_tables.cell import Cell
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
    if isinstance(source, Life):
        start_pct = 100 if case.start_soc_pct is None else case.start_soc_pct
        cell = PlantCell(true_cell_of(case, source), start_pct, source.climate.mean_c)
        yield live(source, cell, case.cell, case.pack, case.seed)
        return
    assert not isinstance(source, Trial), "it has a player of its own"
    plant, swaps = (
        _plant(case, source),
        sorted(case.faults_of("pack_swap"), key=lambda it: it["at_s"]),
    )
    windows = case.faults_of("hidden_drain", "open_switch")
    moments_s = [source.duration_s, *(swap["at_s"] for swap in swaps)]
    moments_s += [
        window["from_s"] + lasted * window["for_s"] for window in windows for lasted in (0, 1)
    ]
    while plant.time_s < source.duration_s and not plant.is_spent:
        while swaps and swaps[0]["at_s"] <= plant.time_s:
            plant.cells = _cells(case, source, swaps.pop(0)["soc_pct"])
        now = [
            window for window in windows if 0 <= plant.time_s - window["from_s"] < window["for_s"]
        ]
        opened = [it for it in now if it.kind == "open_switch"]
        plant.is_disconnected = bool(opened)
        for cell in plant.cells:
            cell.ambient_c = _ambient_c(case, source, plant.time_s)
            cell.leak_a = case.cell.capacity_ah * sum(it.values.get("c_rate", 0) for it in now)
        next_s = min(moment_s for moment_s in moments_s if moment_s > plant.time_s)
        stretch = plant.advance(said(), math.ceil(next_s - plant.time_s))
        if opened:  # the sensor is on the far side of the switch
            beyond_v = np.full(len(stretch.log), opened[-1]["cell_v"] * case.pack.series)
            stretch = replace(stretch, log=replace(stretch.log, voltage_v=beyond_v))
        yield stretch


def _plant(case: Case, source: Simulation) -> PlantPack | DutyPack:
    start_pct = Conditions.start_soc_pct if case.start_soc_pct is None else case.start_soc_pct
    cells = _cells(case, source, start_pct)
    if isinstance(source.load, str) and source.load in DUTIES:
        duty = source.load, case.cell.charger, source.step_s, source.power_share, case.seed
        return DutyPack(cells[0], case.pack, *duty)
    return PlantPack(cells, case.pack, *_load(case, source), source.obeys)


def _ambient_c(case: Case, source: Simulation, time_s: float) -> float:
    ambient_c = source.ambient_c
    for ramp in case.faults_of("temperature_ramp"):
        done = np.clip((time_s - ramp["from_s"]) / ramp["for_s"], 0, 1)
        ambient_c += done * (ramp["to_c"] - ambient_c)
    return ambient_c


def everyday_faults(case: Case) -> list[Fault]:
    """Simulated sensors are never perfect. A real log has its own errors, and a life names its."""
    if not isinstance(case.source, Simulation):
        return []
    usual = Conditions().sensors
    noise_c_rate = usual.noise_c_rate / math.sqrt(case.source.step_s)  # a longer mean has less
    return [
        Fault("gain", _ALWAYS | {"share": usual.gain_error}, "current"),
        Fault("offset", _ALWAYS | {"amount": usual.offset_c_rate}, "current"),
        Fault("noise", _ALWAYS | {"amount": noise_c_rate}, "current"),
        Fault("noise", _ALWAYS | {"amount": usual.noise_v_per_cell}, "voltage"),
        Fault("noise", _ALWAYS | {"amount": usual.noise_c}, "temperature"),
    ]


def true_cell_of(case: Case, source: Simulation | Life | Trial) -> Cell:
    usual, wear = Conditions(), case.faults_of("wear")
    shares = (
        (wear[-1]["capacity_share"], wear[-1]["resistance_share"])
        if wear
        else (usual.capacity_share, usual.resistance_share)
    )
    cell = source.true_cell or case.cell
    for bend in case.faults_of("bent_curve"):
        cell = bent(cell, bend["cell_v"], bend.values.get("soc_pct", 0))
    return worn(cell, *shares)


def _cells(case: Case, source: Simulation, start_pct: float) -> list[PlantCell]:
    cell, lags_pct = true_cell_of(case, source), np.zeros(1)
    for imbalance in case.faults_of("imbalance"):
        lags_pct = np.linspace(0, imbalance["spread_pct"], case.pack.series)
        np.random.default_rng(case.seed).shuffle(lags_pct)
    return [PlantCell(cell, max(start_pct - lag_pct, 0), source.ambient_c) for lag_pct in lags_pct]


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
