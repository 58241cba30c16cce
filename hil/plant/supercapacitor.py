"""A supercapacitor behind a two-way converter, which spares the battery its peaks."""

import math
from dataclasses import dataclass

import numpy as np

from hil.vehicle.parts import Supercapacitor
from lookup_tables.logs import Floats

_STEERING_S = 20.0  # the time constant of its way back to the resting SOC


@dataclass(frozen=True)
class Sharing:
    """A row for each second."""

    battery_w: Floats
    loss_w: Floats  # in its resistance, its leakage and the converter
    soc: Floats  # its voltage over the rated one


def stored_j(bank: Supercapacitor, soc: float) -> float:
    return bank.capacitance_f * (bank.rated_v * soc) ** 2 / 2


def share(
    bank: Supercapacitor, bus_w: Floats, floor_w: Floats, bus_v: float, soc: float, last_w: float
) -> Sharing:
    """Go on from this `soc` and battery power. The battery can take no more than `floor_w`."""
    most_w, slew_w = bank.battery_a * bus_v, bank.battery_a_per_s * bus_v
    farads, efficiency = bank.capacitance_f, bank.converter_efficiency
    # Over a second, the voltage moves by half of I/C on average, which acts as a resistance.
    ohms = bank.resistance_ohm + 0.5 / farads
    kept = math.exp(-1 / (bank.leakage_ohm * farads))
    volts, rows = soc * bank.rated_v, []
    for asked_w, least_w in zip(bus_w.tolist(), floor_w.tolist(), strict=True):
        leak_w, volts = farads * volts**2 * (1 - kept**2) / 2, volts * kept
        steer_w = (stored_j(bank, bank.resting_soc) - farads * volts**2 / 2) / _STEERING_S
        wish_w = min(max(asked_w + steer_w, last_w - slew_w), last_w + slew_w)
        wish_w = max(min(max(wish_w, -most_w), most_w), least_w)
        out_w = min(max(asked_w - wish_w, -bank.converter_w), bank.converter_w)
        own_w = out_w / efficiency if out_w > 0 else out_w * efficiency
        amperes = (volts - math.sqrt(max(volts**2 - 4 * ohms * own_w, 0))) / (2 * ohms)
        amperes = min(amperes, farads * max(volts - bank.min_soc * bank.rated_v, 0))
        amperes = max(amperes, farads * (volts - bank.rated_v))
        own_w = (volts - ohms * amperes) * amperes
        out_w = own_w * efficiency if own_w > 0 else own_w / efficiency
        volts, last_w = volts - amperes / farads, asked_w - out_w
        loss_w = leak_w + bank.resistance_ohm * amperes**2 + own_w - out_w
        rows.append((last_w, loss_w, volts / bank.rated_v))
    return Sharing(*np.array(rows).T)
