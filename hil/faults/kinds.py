"""Each kind of fault, with the keys that declare it."""

import math
from dataclasses import dataclass

from lookup_tables.fields import Fields

_LONG_S = 1e9
# Each key's lowest and highest value, and its default if it has one.
Keys = dict[str, tuple[float, ...]]
_WINDOW: Keys = {"from_s": (0, _LONG_S, 0), "for_s": (0, _LONG_S, _LONG_S)}
_MOMENT: Keys = {"at_s": (0, _LONG_S)}
_SHARE: Keys = {"share": (0, 0.5)}
AMOUNT_KEYS = {"current": "c_rate", "voltage": "cell_v", "temperature": "degrees_c"}
_SENSOR_KINDS: dict[str, Keys] = {
    "offset": {"amount": (-100, 100)},
    "gain": {"share": (-2, 10)},
    "noise": {"amount": (0, 100)},
    "quantisation": {"amount": (1e-9, 100)},
    "drift": {"amount": (0, 100), "period_s": (1, _LONG_S)},
    "dead_band": {"amount": (0, 100)},
    "fixed": {"amount": (-100, 100)},
    "stuck": {},
    "dropout": {},
    "delay": {"delay_s": (0, 3600)},
}
CELL_KINDS: dict[str, Keys] = {
    "wear": {"capacity_share": (0.3, 1.5, 1), "resistance_share": (0.3, 5, 1)},
    "imbalance": {"spread_pct": (0, 50)},
    "bent_curve": {"cell_v": (-0.2, 0.2), "soc_pct": (-25, 25, 0)},
    "pack_swap": _MOMENT | {"soc_pct": (0, 100)},
    "hidden_drain": _WINDOW | {"c_rate": (0, 10)},
    "open_switch": _WINDOW | {"cell_v": (0, 10)},
    "temperature_ramp": {"to_c": (-60, 120), "from_s": (0, _LONG_S, 0), "for_s": (1, _LONG_S)},
}
LINE_KINDS: dict[str, Keys] = {
    "lost_frames": _SHARE,
    "repeated_frames": {"share": (0, 1)},
    "corrupted_frames": _SHARE,
    "split_frames": {"share": (0, 1)},
    "boot_noise": {"bytes": (1, 100_000, 1000)},
    "unplug": _MOMENT | {"for_real_s": (0, 3600)},
    "tick_wrap": _MOMENT,
}
_BOARD_KINDS: dict[str, Keys] = {
    "reset": _MOMENT,
    "power_cut": _MOMENT | {"for_s": (0, _LONG_S, 0), "saved_before_s": (0, _LONG_S, 60)},
    "deep_sleep": {"every_s": (1, _LONG_S)},
    "wrong_saved_soc": {"soc_pct": (0, 100)},
}


@dataclass(frozen=True)
class Fault:
    kind: str
    values: dict[str, float]  # a sensor's size of error is under "amount"
    sensor: str = ""

    def __getitem__(self, key: str) -> float:
        return self.values[key]

    def __str__(self) -> str:
        named = {
            AMOUNT_KEYS[self.sensor] if key == "amount" else key: value
            for key, value in self.values.items()
        }
        given = [f"{key} = {it:g}" for key, it in named.items() if 0 < math.fabs(it) < _LONG_S]
        return f"{self.sensor} {self.kind}".strip() + (f" ({', '.join(given)})" if given else "")


def parse_fault(table: Fields) -> Fault:
    kinds = {name: keys | _WINDOW for name, keys in _SENSOR_KINDS.items()}
    kinds |= CELL_KINDS | _BOARD_KINDS | LINE_KINDS
    kind = table.choice("kind", kinds)
    sensor = table.choice("sensor", AMOUNT_KEYS) if kind in _SENSOR_KINDS else ""
    values = {
        key: table.within(AMOUNT_KEYS[sensor] if key == "amount" else key, *bounds)
        for key, bounds in kinds[kind].items()
    }
    return Fault(kind, values, sensor)
