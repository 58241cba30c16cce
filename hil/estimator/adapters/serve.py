"""Serves our protocol on standard input and output, in front of a user's adapter.

It is a process of its own, so that an adapter that hangs or crashes fails only its case.
"""

import os
import re
import runpy
import sys
import traceback
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from bms_core import OUTPUTS
from firmware.estimator import ESTIMATOR_MODULE, EstimatorServer

_SWITCHES = ("may_discharge", "may_charge")
# The endings of our integers, and those of the same in whole units.
_WHOLE_UNITS = {
    "mpct": ("pct", 1000), "mv": ("v", 1000), "ma": ("a", 1000), "mah": ("ah", 1000),
    "mw": ("w", 1000), "mwh": ("wh", 1000), "ms": ("s", 1000), "dc": ("c", 10), "m": ("km", 1000),
}  # fmt: skip


def in_whole_units(name: str) -> tuple[str, int]:
    stem, _, unit = name.rpartition("_")
    whole, per_whole = _WHOLE_UNITS.get(unit, (unit, 1))
    return (f"{stem}_{whole}" if stem else name), per_whole


_OUTPUTS = {name: (name, 1) for name in (*OUTPUTS, *_SWITCHES)} | {
    in_whole_units(name)[0]: (name, in_whole_units(name)[1]) for name in OUTPUTS
}


def in_both_units(fields: dict[str, Any]) -> dict[str, Any]:
    both = dict(fields)
    for name, value in fields.items():
        whole, per_whole = in_whole_units(name)
        if whole != name:
            is_list = isinstance(value, list)
            both[whole] = [it / per_whole for it in value] if is_list else value / per_whole
    return both


class Bridge:
    """What the server takes for an estimator."""

    path: Path
    port: str | None = None
    latest: Any = None  # the adapter, which must let go of its port before the next opens it

    def __init__(self, pack: dict[str, Any]) -> None:
        self.cell_mv: list[int] = []
        self.speed_mm_s = self._time_ms = 0
        self._series = pack["series"]
        if hasattr(Bridge.latest, "close"):
            Bridge.latest.close()
        Bridge.latest = None
        cells = {f"{end}_cell_mv": pack[f"{end}_mv"] // pack["series"] for end in ("min", "max")}
        adapter = runpy.run_path(str(self.path))["Adapter"]
        Bridge.latest = adapter(in_both_units(pack | cells), self.port)

    def step(self, dt_ms: int, current_ma: int, voltage_mv: int, temperature_dc: int) -> float:
        self._time_ms += dt_ms
        sample: dict[str, Any] = {"dt_ms": dt_ms, "time_ms": self._time_ms}
        sample |= {"current_ma": current_ma, "charge_current_ma": -current_ma}
        sample |= {"voltage_mv": voltage_mv, "temperature_dc": temperature_dc}
        cell_mv = self.cell_mv or [round(voltage_mv / self._series)] * self._series
        sample |= {"speed_mm_s": self.speed_mm_s, "cell_mv": cell_mv}
        sample |= {f"cell{number}_mv": mv for number, mv in enumerate(cell_mv, 1)}
        try:
            outputs = Bridge.latest.exchange(in_both_units(sample))
        except KeyError as error:
            if not re.fullmatch(r"cell\d+_m?v", str(error.args[0])):
                raise
            raise ValueError(f"{error} is beyond the pack's cells, so give --pack") from None
        for name, value in outputs.items():
            if name not in _OUTPUTS:
                raise ValueError(f"{name!r} is not one of the outputs")
            output, per_unit = _OUTPUTS[name]
            setattr(self, output, value * per_unit)
        return getattr(self, "soc_mpct", 0)


def _printing_its_errors(method: Any) -> Any:  # noqa: ANN401
    def wrapped(*arguments: object) -> object:
        try:
            return method(*arguments)
        except Exception:
            traceback.print_exc()
            raise

    return wrapped


def main(path: str, port: str = "") -> None:
    Bridge.path, Bridge.port = Path(path), port or None
    os.chdir(Bridge.path.parent)  # where its DBC file, its program and its modules are
    sys.path.append(str(Bridge.path.parent))
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
    for name in ("__init__", "step"):
        setattr(Bridge, name, _printing_its_errors(getattr(Bridge, name)))
    sys.modules[ESTIMATOR_MODULE] = SimpleNamespace(Estimator=Bridge)  # type: ignore[assignment]
    server = EstimatorServer(ascii(Bridge.path.name)[1:-1][-60:])
    while received := os.read(sys.stdin.fileno(), 4096):
        for byte in received:
            if length := server.take(byte):
                sys.stdout.buffer.write(server.codec.wire[:length])


if __name__ == "__main__":
    main(*sys.argv[1:])
