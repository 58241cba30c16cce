"""Whether a board's sensors suit the pack in its tables, and what its drivers must know of it."""

import math

from bms_core.arithmetic.fixed import ONE
from bms_core.model.circuit import Circuit, look_up, set_temperature
from bms_core.model.tables import Settings, unpack_image
from bms_core.protection.flags import VOLTAGE_TOLERANCE, charge_limit, discharge_limit
from hil.flash.config import INA_RANGES_V, Config, read_config
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath

_NARROW_RANGE_V = 0.04096  # the INA228's
_NARROW_HEADROOM = 2  # A narrow range must hold this times the limit, as clipping trips.
_ADC_SPAN = (0.002, 0.998)
_HIGHEST_CAN_V = 327
_FLOAT_BELOW_FULL = ONE // 50
_VICTRON_CLIPS_V = 52.4, 55  # to the first, if it is asked for no more than the second


def read_config_for(path: StrPath, image: bytes) -> Config:
    pack = _pack_of(unpack_image(image)[0])
    return read_config(path, pack["series"], pack["max_discharge_a"], pack["max_charge_a"])


def suited_to(config: Config, image: bytes, has_own_main: bool = False) -> Config:
    """The configuration with the pack's figures added.

    A pack beyond a sensor's rating is refused, and a limit that no sensor can see is warned of.
    """
    settings = unpack_image(image)[0]
    pack = _pack_of(settings)
    if config.get("own_sensors") and not has_own_main:
        raise InputError("own_sensors need a main.py of yours to supply them. Give --keep-main.")
    _check_the_voltages(config, pack)
    _check_the_temperatures(config, settings)
    suited = config | {"pack": pack, "table_hash": unpack_image(image)[2]}
    if can := config.get("can"):
        suited["can"] = can | {"float_cell_v": _float_cell_v(can, pack, image)}
    if (host := config.get("mqtt", {}).get("host")) and not host.replace(".", "").isdigit():
        warn(f"[mqtt] {host} is looked up only when the board starts. An address is surer.")
    if (ina := config.get("ina")) and ina["chip"] == "ina228":
        largest_v = max(pack["max_discharge_a"], pack["max_charge_a"]) * abs(ina["shunt_ohm"])
        suited["ina"] = ina | {"is_narrow": _NARROW_HEADROOM * largest_v <= _NARROW_RANGE_V}
    return suited


def _pack_of(settings: Settings) -> Config:
    capacity_ah = settings.capacity_mah / 1000
    return {
        "series": settings.series,
        "capacity_ah": capacity_ah,
        "min_cell_v": round(settings.min_volts / ONE, 4),
        "max_cell_v": round(settings.max_volts / ONE, 4),
        "full_cell_v": round(settings.full_volts / ONE, 4),
        "max_discharge_a": round(4 * discharge_limit(settings) / ONE * capacity_ah, 4),
        "max_charge_a": round(4 * charge_limit(settings) / ONE * capacity_ah, 4),
    }


def _float_cell_v(can: Config, pack: Config, image: bytes) -> float:
    """Unless it is given, the voltage of a cell at rest a little short of full."""
    series, full_v = pack["series"], pack["full_cell_v"]
    float_v = can["float_cell_v"]
    if float_v and not pack["min_cell_v"] < float_v <= full_v:
        raise InputError(
            f"[can] float_cell_v is {float_v:g} V. It must be above the cut-off, and at most the "
            f"{full_v:g} V of a full cell."
        )
    is_clipped = can["inverter"] == "victron" and series * full_v > _VICTRON_CLIPS_V[1]
    if not float_v:
        (settings, words, _), at = unpack_image(image), Circuit()
        set_temperature(at, settings, words, 25_000)
        look_up(at, settings, words, settings.full_soc - _FLOAT_BELOW_FULL, 0, ONE)
        float_v = min(round((at.ocv + at.half_gap) / ONE, 3), full_v)
        if is_clipped and series * float_v > _VICTRON_CLIPS_V[0]:
            float_v = max(float_v, min((_VICTRON_CLIPS_V[1] + 0.2) / series, full_v))
    if can["inverter"] == "victron":
        for name, cell_v in (("float", float_v), ("charge", full_v)):
            if _VICTRON_CLIPS_V[0] < series * cell_v <= _VICTRON_CLIPS_V[1]:
                warn(
                    f"[can] a Victron takes a {name} voltage of {series * cell_v:.1f} V for a "
                    f"15-cell Pylontech's, and lowers it to {_VICTRON_CLIPS_V[0]} V."
                )
    return float(float_v)


def _check_the_voltages(config: Config, pack: Config) -> None:
    series, inputs = pack["series"], []  # each: its name, its range, its cells, and the cure
    if ina := config.get("ina"):
        name, rated_v = f"The {ina['chip'].upper()}", INA_RANGES_V[ina["chip"]][1]
        cure = "Use a chip with a wider range, or a divider and a shunt in the negative lead"
        inputs.append((name, rated_v * ina["divider"], series, cure))
        if rated_v < series * pack["max_cell_v"] <= rated_v * ina["divider"]:
            warn(f"{name}'s inputs take {rated_v} V, so its shunt must be in the negative lead.")
    dividers = [("[voltage]", config["voltage"], series)] if "voltage" in config else []
    dividers += [(f"cells[{n}]", tap, n) for n, tap in enumerate(config["taps"], 1)]
    for name, wire, cells in dividers:
        inputs.append((f"The pin of {name}", wire["full_scale"], cells, "Use a larger divider"))
    for name, range_v, cells, cure in inputs:
        highest_v = cells * pack["max_cell_v"]
        trip_v = highest_v + cells * VOLTAGE_TOLERANCE / ONE
        if highest_v > range_v:
            raise InputError(
                f"{name} ends at {range_v:.4g} V, and would get {highest_v:.4g} V. {cure}."
            )
        if trip_v > _ADC_SPAN[1] * range_v:
            warn(
                f"{name} ends at {range_v:.4g} V, short of the over-voltage trip at {trip_v:.4g} V."
            )
    if "can" in config and series * pack["max_cell_v"] > _HIGHEST_CAN_V:
        raise InputError(
            f"The frames of [can] end at {_HIGHEST_CAN_V} V, and the pack is above that."
        )


def _check_the_temperatures(config: Config, settings: Settings) -> None:
    ntc = config.get("ntc", {})
    for limit_mc in (settings.min_mc, settings.max_mc) if ntc else ():
        colder = 1 / (limit_mc / 1000 + 273.15) - 1 / 298.15
        r_ohm = ntc["r25_ohm"] * math.exp(ntc["beta_k"] * colder)
        if not _ADC_SPAN[0] < r_ohm / (r_ohm + ntc["series_ohm"]) < _ADC_SPAN[1]:
            warn(
                f"[ntc] cannot read the limit of {limit_mc / 1000:g} °C. "
                "Choose a series_ohm nearer to r25_ohm."
            )
