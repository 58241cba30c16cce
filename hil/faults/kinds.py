"""Each kind of fault, with the keys that declare it."""

import math
from dataclasses import dataclass, field

from lookup_tables.files.fields import Fields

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
_ONE_CELL: Keys = {"cell": (1, 1000, 1)}
_FORCED: Keys = _ONE_CELL | _WINDOW | {"ramp_s": (0, _LONG_S, 1)}
# These need a loop that closes at every sample. A size is counted from the pack's own limit.
TRIAL_KINDS: dict[str, Keys] = {
    "high_cell": _FORCED | {"over_v": (-2, 3)},
    "low_cell": _FORCED | {"under_v": (-2, 3)},
    "hot_cell": _FORCED | {"over_c": (-50, 100)},
    "cold_cell": _FORCED | {"under_c": (-50, 60)},
    "weak_cell": _ONE_CELL | {"capacity_share": (0.01, 1.5, 1), "resistance_share": (0.3, 50, 1)},
    "leaking_cell": _ONE_CELL | _WINDOW | {"c_rate": (0, 100)},
    "open_wire": _ONE_CELL | _WINDOW,
    "overload": _WINDOW | {"share": (-100, 100)},
    "short_circuit": _WINDOW | {"cell_mohm": (0, 1e6, 5)},
    "runaway_charger": _WINDOW | {"share": (0, 100, 0.8)},
    "welded_switch": _WINDOW,
}
SWITCHES = ("discharge", "charge")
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
    switch: str = ""  # that is welded
    name: str = field(default="", compare=False)  # in its campaign

    def __getitem__(self, key: str) -> float:
        return self.values[key]

    @property
    def window_s(self) -> tuple[float, float] | None:
        """When it begins and ends, unless it is there all along."""
        first_s = self.values.get("from_s", self.values.get("at_s", 0))
        length_s = self.values.get("for_s", _LONG_S if "from_s" in self.values else 0)
        return (first_s, first_s + length_s) if first_s or 0 < length_s < _LONG_S else None

    def is_on(self, time_s: float) -> bool:
        return 0 <= time_s - self.values.get("from_s", 0) < self.values.get("for_s", _LONG_S)

    def __str__(self) -> str:
        named = {
            AMOUNT_KEYS[self.sensor] if key == "amount" else key: value
            for key, value in self.values.items()
        }
        given = [f"{key} = {it:g}" for key, it in named.items() if 0 < math.fabs(it) < _LONG_S]
        return f"{self.sensor or self.switch} {self.kind}".strip() + (
            f" ({', '.join(given)})" if given else ""
        )


def parse_fault(table: Fields, name: str = "") -> Fault:
    kinds = {kind: keys | _WINDOW for kind, keys in _SENSOR_KINDS.items()}
    kinds |= CELL_KINDS | TRIAL_KINDS | _BOARD_KINDS | LINE_KINDS
    kind = table.choice("kind", kinds)
    sensor = table.choice("sensor", AMOUNT_KEYS) if kind in _SENSOR_KINDS else ""
    values = {
        key: table.within(AMOUNT_KEYS[sensor] if key == "amount" else key, *bounds)
        for key, bounds in kinds[kind].items()
    }
    if values.get("cell", 0) % 1:
        raise table.error("cell", "must be a whole number, from 1 at the negative end.")
    switch = table.choice("switch", SWITCHES) if kind == "welded_switch" else ""
    return Fault(kind, values, sensor, switch, name)
