"""Following a board that stands alone: each of its samples, as it sends them."""

import json
import struct
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from bms_core import LATER_OUTPUTS, NEVER_S, OUTPUTS
from firmware.protocol import READINGS, TICKS_MASK, WATCH
from hil.link import Link, LinkError
from hil.monitor.health import Health, read_health
from hil.trace import FLAG_BITS, column_of

# By the numbers in firmware.standalone.store.
SAVED_STATES = ("none", "restored", "stale", "foreign", "corrupt")
IMPOSSIBLE = -TICKS_MASK  # a failed current or temperature
_LONGEST_WRAP_MS = 60_000
_RENEW_S = 0.5
_GATHER_S = 0.05


@dataclass(frozen=True)
class Troubles:
    """What has gone wrong on the board since it started, beside the pack itself."""

    late_samples: int = 0
    longest_step_ms: int = 0
    failures: int = 0  # of a sensor, an output or a callback
    last_failure: str = ""

    @classmethod
    def asked_of(cls, link: Link) -> Self:
        """Asking also renews the telemetry. Firmware that counts none answers with nothing."""
        reply = link.request(WATCH)
        if not reply or len(reply) < 12:
            return cls()
        late, longest_ms, failures = struct.unpack_from("<3i", reply)
        return cls(late, longest_ms, failures, reply[12:].decode(errors="replace"))


@dataclass(frozen=True)
class Snapshot:
    """One sample of the board's."""

    time_s: float  # since the first that was heard
    readings: list[int]  # the arguments of Gauge.step, then each cell's mV
    outputs: dict[str, int]  # by the names in OUTPUTS
    cell_soc_mpct: list[int]
    saved_state: str  # what the board found when it started
    may_discharge: bool
    may_charge: bool
    lost: int  # samples that were not heard, so far
    restarts: int
    troubles: Troubles = Troubles()
    health: Health | None = None  # renewed twice a second, if the firmware gives it

    def as_json(self) -> str:
        """One line, in whole units. A reading that failed, or a time that never comes, is null."""
        record: dict[str, object] = dict(self.measured())
        for name, failed in (("current_a", IMPOSSIBLE / 1000), ("temperature_c", IMPOSSIBLE / 10)):
            record[name] = None if record[name] == failed else record[name]
        record["voltage_v"] = record["voltage_v"] or None
        later = {name: getattr(self.health, name) for name in LATER_OUTPUTS if self.health}
        for name, value in (self.outputs | later).items():
            column, is_scaled = column_of(name)
            is_never = name.startswith("time_to") and value >= NEVER_S
            record[column] = None if is_never else value / 1000 if is_scaled else value
        record["flag_names"] = [
            name for name, bit in FLAG_BITS.items() if self.outputs["flags"] & bit
        ]
        record["cell_soc_pct"] = [soc_mpct / 1000 for soc_mpct in self.cell_soc_mpct]
        others = ("saved_state", "may_discharge", "may_charge", "lost", "restarts")
        record |= {name: getattr(self, name) for name in others}
        return json.dumps(record | asdict(self.troubles))

    def measured(self) -> dict[str, float]:
        """The readings, as the columns of a log."""
        _, current_ma, voltage_mv, temperature_dc, speed_mm_s, current_ua, *cells = self.readings
        return {
            "time_s": self.time_s,
            "current_a": (1000 * current_ma + current_ua) / 1e6,
            "voltage_v": voltage_mv / 1000,
            "temperature_c": temperature_dc / 10,
            "speed_kmh": 36 * speed_mm_s / 10_000,
            **{f"cell{number}_v": cell_mv / 1000 for number, cell_mv in enumerate(cells, 1)},
        }


def watch(link: Link) -> Iterator[Snapshot]:
    """Yields for as long as the board is heard."""
    time_ms = lost = restarts = 0
    last: tuple[int, int] | None = None  # its sequence number and its clock
    asked_s = heard_s = time.monotonic()
    troubles, is_revised = Troubles.asked_of(link), link.hello().is_revised
    health = read_health(link) if is_revised else None
    while time.monotonic() - heard_s < link.timeout_s:
        for sequence, payload in link.telemetry(_GATHER_S):
            ticks_ms, saved, closed, *rest = np.frombuffer(payload, "<i4").tolist()
            cells = (len(rest) - READINGS - len(OUTPUTS)) // 2
            readings, outputs = rest[: READINGS + cells], rest[READINGS + cells :]
            if last and (sequence, ticks_ms) == last:
                continue
            gap_ms = ticks_ms - last[1] & TICKS_MASK if last else 0
            if last and ticks_ms < last[1] and gap_ms > _LONGEST_WRAP_MS:  # its clock began again
                restarts += 1
                gap_ms = ticks_ms
            elif last:
                lost += sequence - last[0] - 1 & 0xFFFF
            time_ms, last, heard_s = time_ms + gap_ms, (sequence, ticks_ms), time.monotonic()
            named = dict(zip(OUTPUTS, outputs, strict=False))
            state = SAVED_STATES[saved], bool(closed & 1), bool(closed & 2)
            cell_soc_mpct, counts = outputs[len(OUTPUTS) :], (lost, restarts)
            yield Snapshot(
                time_ms / 1000, readings, named, cell_soc_mpct, *state, *counts, troubles, health
            )
        if time.monotonic() - asked_s > _RENEW_S:
            troubles = Troubles.asked_of(link)
            health = read_health(link) if is_revised else None
            asked_s = time.monotonic()
    raise LinkError(f"{link.port}: no samples in {link.timeout_s:g} s. Check its sensors' wiring.")
