"""A cell and a pack in the gauge's own units, volts and C-rate, but still in floats."""

from dataclasses import dataclass, field

import numpy as np

from bms_core.model.tables import DIP_DERATES, DIP_STOPS, OCV_SIGMA_BITS, RESISTANCE_SIGMA_BITS
from lookup_tables.cell import DEFAULT_TAUS_S, Cell, Grid, uncertainty_of
from lookup_tables.logs import Floats
from lookup_tables.pack import OnDip, Pack
from lookup_tables.tables.full import full_settings

MAP_NAMES = (
    "ocv", "half_gap", "floor", "r0", "r0_charge", "r_saturating", "r_fast", "r_middle", "r_slow"
)  # fmt: skip
PULSE_S = 10.0
SIGMA_COUNTS = 2.0 ** np.array([OCV_SIGMA_BITS, RESISTANCE_SIGMA_BITS])  # each is held in a byte
_WIDEST_CAPACITY_SIGMA = 0.25
_PLACES = {0: (), 1: (1,), 2: (1, 2), 3: (0, 1, 2)}  # only the last two are states of the filter
_ON_DIP = {OnDip.AUTO: 0, OnDip.STOP: DIP_STOPS, OnDip.DERATE: DIP_DERATES}
_DEFAULT_FLOOR_V = 0.01
_DEFAULT_OFFSET_C_RATE = 1 / 32
_WIDEST_GAP_PCT = 10.0
# A current limit is stored in two parts. The first is held to these, as in version 2.
_HIGHEST_C_RATE = 30.0
_HIGHEST_POWER_W = 1e6


@dataclass(frozen=True)
class Parameters:
    grid: Grid  # with at least two temperatures
    maps: Floats  # by temperature, SOC and MAP_NAMES
    depletion: Floats  # by temperature: the mean SOC less the surface's, at 1C
    series: int
    capacity_ah: float
    knee_rate: float
    settings: dict[str, float]  # under the names of bms_core.model.tables.Settings
    # By temperature and SOC: the OCV's in volts, and the resistance's as a share.
    doubt: Floats = field(default_factory=lambda: np.zeros((0, 0, 2)))


def parameters_of(cell: Cell, pack: Pack) -> Parameters:
    capacity_ah = cell.capacity_ah * pack.parallel
    taus_s = list(DEFAULT_TAUS_S)
    nothing = np.zeros(cell.grid.shape)
    pair_ohm = [nothing] * 3
    for place, pair in zip(_PLACES[len(cell.pairs)], cell.pairs, strict=True):
        taus_s[place], pair_ohm[place] = float(np.clip(pair.tau_s, 0.01, 80_000)), pair.r_ohm
    resistances_ohm = [
        cell.r0_ohm,
        cell.r0_ohm if cell.r0_charge_ohm is None else cell.r0_charge_ohm,
        cell.saturation.r_ohm if cell.saturation else nothing,
        *pair_ohm,
    ]
    floor_v = nothing + _DEFAULT_FLOOR_V if cell.noise.floor_v is None else cell.noise.floor_v
    voltages_v = [
        cell.ocv_v,
        cell.hysteresis.half_gap_v if cell.hysteresis else nothing,
        np.clip(floor_v, 0.001, 0.4),
    ]
    drops_v, uncertainty = (
        [resistance_ohm * cell.capacity_ah for resistance_ohm in resistances_ohm],
        uncertainty_of(cell),
    )
    maps = np.stack(
        [*voltages_v, *drops_v, uncertainty.ocv_v, uncertainty.resistance_pct / 100], axis=-1
    )
    grid, maps = _refined(cell.grid, maps)
    depletion = np.minimum(cell.depletion.lead_pct / 100, 1) if cell.depletion else nothing[:, 0]
    if len(grid.temperature_c) == 1:
        grid = Grid(grid.soc_pct, grid.temperature_c + np.array([0, 10]))
        maps, depletion = np.repeat(maps, 2, axis=0), np.repeat(depletion, 2)

    knee_rate = cell.saturation.knee_a / cell.capacity_ah if cell.saturation else 1.0
    tangent_slope = 1 / np.hypot(1, 1 / knee_rate)
    tangent_rate = knee_rate * np.arcsinh(1 / knee_rate) - tangent_slope
    limits, noise = cell.limits, cell.noise
    highest_rate = min(
        _HIGHEST_C_RATE, _HIGHEST_POWER_W / (limits.max_v * pack.series * capacity_ah)
    )
    offset_rate = _DEFAULT_OFFSET_C_RATE if pack.offset_a is None else pack.offset_a / capacity_ah
    swing = cell.hysteresis.swing_pct / 100 if cell.hysteresis else 1.0
    fading = cell.saturation
    pair_knee = np.clip(fading.pair_knee_a / fading.knee_a, 1 / 30, 30) if fading else 0
    settings = {
        "core_heating_mc": 1000 * np.clip(cell.core_heating_c, 0, 10),
        "sixteenth_per_swing": 1 / (16 * max(swing, 0.002)),
        "pair_knee": pair_knee,
        "per_pair_knee": 1 / pair_knee if pair_knee else 0,
        "depletion_tau_ms": 1000
        * np.clip(cell.depletion.tau_s if cell.depletion else 1, 1, 80_000),
        "per_tested_rate": 1 / max(noise.tested_c_rate, 0.05),
        "per_tested_charge_rate": 1 / max(noise.tested_charge_c_rate, 0.05),
        "load_share": min(noise.load_share, 1),
        "correlation_ms": 1000 * np.clip(noise.correlation_s, 1, 600),
        "bias_volts": min(noise.bias_v, 0.25),
        "offset_sigma": np.clip(offset_rate, 1e-4, 0.12),
        "min_volts": limits.min_v,
        "max_volts": limits.max_v,
        "max_discharge_rate": np.clip(limits.max_discharge_a / cell.capacity_ah, 0, highest_rate),
        "max_charge_rate": np.clip(limits.max_charge_a / cell.capacity_ah, 0, highest_rate),
        "min_mc": 1000 * np.clip(limits.min_c, -100, 200),
        "min_charge_mc": 1000 * np.clip(limits.min_charge_c, -100, 200),
        "max_mc": 1000 * np.clip(limits.max_c, -100, 200),
        "tangent_rate": tangent_rate,
        "tangent_slope": tangent_slope,
        "tangent_from_rate": min(tangent_rate / max(1 - tangent_slope, 1e-9), 1),
        "bleed_rate": min(pack.bleed_a / capacity_ah, 1),
        "capacity_sigma": min(uncertainty.capacity_pct / 100, _WIDEST_CAPACITY_SIGMA),
        "charge_loss": np.clip(1 - cell.charge_efficiency, 0, 0.5),
        "on_dip": _ON_DIP[pack.on_dip],
        "voltage_gain_sigma": pack.voltage_error_pct / 100,
        **full_settings(cell),
    }
    for way, limit_a in (("discharge", limits.max_discharge_a), ("charge", limits.max_charge_a)):
        beyond = max(limit_a / cell.capacity_ah - settings[f"max_{way}_rate"], 0)
        settings[f"more_{way}_quarter_rate"] = beyond / 4
    for name, tau_s in zip(("fast", "middle", "slow"), taus_s, strict=True):
        settings[f"{name}_tau_ms"] = 1000 * tau_s
        settings[f"{name}_pulse_share"] = -np.expm1(-PULSE_S / tau_s)
    metres_per_volt = 1000 * pack.series * capacity_ah / pack.wh_per_km if pack.wh_per_km else 0
    settings["expected_distance_per_energy"] = min(128 * metres_per_volt, 2**29 - 1)
    floats = {name: float(value) for name, value in settings.items()}
    maps, sigmas = np.split(maps, [len(MAP_NAMES)], axis=-1)
    sigmas = np.round(sigmas * SIGMA_COUNTS).clip(0, 255) / SIGMA_COUNTS
    return Parameters(grid, maps, depletion, pack.series, capacity_ah, knee_rate, floats, sigmas)


def _refined(grid: Grid, maps: Floats) -> tuple[Grid, Floats]:
    """The gauge takes energy to be straight between SOC knots, so wide gaps get more of them."""
    pieces = np.ceil(np.diff(grid.soc_pct) / _WIDEST_GAP_PCT).astype(int)
    places = np.r_[0, np.cumsum(np.repeat(1 / pieces, pieces))].round(9)

    def along(values: Floats) -> Floats:
        return np.asarray(np.interp(places, np.arange(len(values)), values))

    return Grid(along(grid.soc_pct), grid.temperature_c), np.apply_along_axis(along, 1, maps)
