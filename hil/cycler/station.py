"""What is on the bench: the cell's ratings, and each instrument's address and limits."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import filelock

from hil.cycler.instruments import (
    COMMANDS,
    Instrument,
    Profile,
    VisaLine,
    generic_profile_name,
    load_profile,
)
from hil.lowering.cache import cached_path
from lookup_tables.cell import Limits
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath
from lookup_tables.files.fields import Fields, read_toml

VERSION = 1
MOST_CELLS = 6


@dataclass(frozen=True)
class Ratings:
    """From the cell's datasheet."""

    label: str
    capacity_ah: float
    limits: Limits
    series: int = 1


@dataclass(frozen=True)
class Connection:
    profile: Profile
    address: str = ""
    baud: int | None = None


@dataclass(frozen=True)
class Station:
    ratings: Ratings
    connections: dict[str, Connection] = field(default_factory=dict)  # by role
    source_v: float = 1000.0  # this and the next four are the most that the instrument takes
    source_a: float = 10_000.0
    load_v: float = 1000.0
    load_a: float = 10_000.0
    load_w: float = 1e6
    thermostat_c: tuple[float, float] | None = (-30.0, 150.0)
    cell_channels: tuple[int, ...] = (101,)
    temperature_channel: int = 110
    settle_s: float = 0.5  # for the source and the load to follow a command
    lead_ohm: float = 0.02  # the most between the cells and the load
    timeout_s: float = 2.0


class Clock(Protocol):
    def now_s(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class RealClock:
    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))


@dataclass(frozen=True)
class Bench:
    """A station that has been opened."""

    station: Station
    instruments: dict[str, Instrument]
    clock: Clock
    is_simulated: bool = False
    # Hears the current and the length of each row that a resumed test had logged.
    recall: Callable[[float, float], None] = lambda *_: None


def load_station(path: StrPath) -> Station:
    path = Path(path)
    top = read_toml(path)
    top.check_version(VERSION, default=VERSION)
    tables = {
        command: top.section(command)
        for command in COMMANDS
        if command != "thermostat" or top.has(command)
    }
    source, load, meter = tables["source"], tables["load"], tables["meter"]
    chamber = tables.get("thermostat")
    channels = meter.array("cell_channels")
    if channels.ndim != 1 or not 1 <= len(set(channels)) == len(channels) <= MOST_CELLS:
        raise meter.error("cell_channels", f"must list 1 to {MOST_CELLS} different channels.")
    station = Station(
        _ratings(top.section("cell"), len(channels), path.stem),
        {role: _connection(role, table, path.parent) for role, table in tables.items()},
        source.number("max_v", above=0),
        source.number("max_a", above=0),
        load.number("max_v", above=0),
        load.number("max_a", above=0),
        load.number("max_w", above=0),
        (chamber.number("min_c"), chamber.number("max_c")) if chamber else None,
        tuple(map(int, channels)),
        meter.whole_number("temperature_channel"),
        top.within("settle_s", 0.01, 2, Station.settle_s),
        top.within("lead_ohm", 0, 0.5, Station.lead_ohm),
        top.within("timeout_s", 0.05, 3, Station.timeout_s),
    )
    top.refuse_the_rest()
    addresses = [connection.address for connection in station.connections.values()]
    for role, connection in station.connections.items():
        if addresses.count(connection.address) > 1:
            raise tables[role].error("address", "is another instrument's too.")
    return station


def _ratings(table: Fields, series: int, name: str) -> Ratings:
    """Nothing here has a default, since a guess could start a fire."""
    min_v, min_c = table.within("min_v", 0.5, 4), table.within("min_c", -60, 30)
    capacity_ah = table.within("capacity_ah", 1e-3, 2000)
    limits = Limits(
        min_v,
        table.within("max_v", min_v + 0.2, 4.6),
        table.within("max_discharge_a", 1e-4, 200 * capacity_ah),
        table.within("max_charge_a", 1e-4, 50 * capacity_ah),
        min_c,
        table.within("min_charge_c", min_c, 30),
        table.within("max_c", 30, 100),
    )
    return Ratings(table.text("label", name), capacity_ah, limits, series)


def _connection(role: str, table: Fields, folder: Path) -> Connection:
    address = table.text("address")
    if "::" not in address or any(it in address for it in "?*"):
        raise table.error(
            "address", "must be one whole VISA address, like ASRL/dev/ttyUSB0::INSTR."
        )
    name = table.text("profile", generic_profile_name(role))
    baud = table.whole_number("baud") if table.has("baud") else None
    return Connection(load_profile(role, name, folder), address, baud)


@contextmanager
def open_station(station: Station) -> Iterator[Bench]:
    with ExitStack() as stack:
        for it in station.connections.values():
            lock = cached_path("instrument", it.address.casefold().encode(), ".lock")
            try:
                stack.enter_context(filelock.FileLock(lock, blocking=False))
            except filelock.Timeout:
                raise InputError(f"{it.address}: another test is using it.") from None
            except OSError as error:
                raise InputError(f"{lock}: cannot write it: {error.strerror}.") from None
        instruments = {}
        for role, it in station.connections.items():
            line = VisaLine(it.address, it.profile.line_end, station.timeout_s, it.baud)
            stack.callback(line.close)
            instruments[role] = Instrument(f"The {role} at {it.address}", it.profile, line)
        yield Bench(station, instruments, RealClock())
