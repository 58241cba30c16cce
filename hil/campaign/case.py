"""One run of a campaign, and how it came out. A case holds all its data, so it can travel."""

from dataclasses import dataclass, field

from hil.faults import Fault
from hil.plant.life import Life
from hil.plant.trial import Trial
from hil.vehicle import Route, Vehicle
from lookup_tables.cell import Cell
from lookup_tables.logs import Log
from lookup_tables.pack import Pack


@dataclass(frozen=True)
class PassLimits:
    rmse: float | None = None  # SOC points
    worst: float | None = None
    within_3_sigma_pct: float | None = None
    beyond_limits_v: float | None = None  # how far any cell may truly pass its voltage limits
    spread_pct: float | None = None  # between the cells' true SOCs, at the end
    range_rmse_pct: float | None = None  # of the whole distance, after its first quarter
    settle_s: float = 0.0  # not scored, after each start
    identical: bool = True  # to the gauge in this process
    flags: tuple[str, ...] = ()  # each must be raised at some time
    absent_flags: tuple[str, ...] = ()  # None of these may be raised.
    display_gap: float | None = None  # points between the display and the true SOC, at the end
    shown_full_pct: float | None = None  # the least that it may show when a charger stops
    mismatch_s: float | None = None  # for which MISMATCH may be up, in all
    capacity_pct: float | None = None  # the most at the end, for a cell of at most its label
    display_rmse: float | None = None  # points, in the cycles that reach cut-off
    display_leap: float | None = None  # points in five minutes that the charge does not explain
    discharged_ah: float | None = None  # the least that must truly flow out
    charged_ah: float | None = None  # The least that must truly flow in.
    quiet_s: float | None = None  # no flag but OUTLIER may rise so early
    work_pct: float | None = None  # the least of the charge that a trial's load asks for
    trip_s: float | None = None  # for which a switch may stay closed when it must be open
    recover_s: float | None = None  # How long it may stay open when it must be closed.
    false_trips: float | None = None
    trips: float | None = None


@dataclass(frozen=True)
class OverallLimits:
    """On the share of the time, over all of a campaign's cases together."""

    within_3_sigma_pct: float = 0.0
    within_1_sigma_pct: tuple[float, float] = (0.0, 100.0)  # too many means too wide a sigma


@dataclass(frozen=True)
class Simulation:
    load: Route | str  # or "charge", "rest" or one of DUTIES
    vehicle: Vehicle
    ambient_c: float
    duration_s: int
    power_share: float
    obeys: tuple[str, ...]
    step_s: int = 1  # of a duty
    true_cell: Cell | None = None  # else the one in the gauge's tables


@dataclass(frozen=True)
class Check:
    """A user's own function, which gets a `Played`."""

    path: str
    source: str
    function: str


@dataclass(frozen=True)
class Case:
    name: str
    cell: Cell
    pack: Pack
    source: Simulation | Life | Trial | Log
    start_soc_pct: float | None  # the truth, which the gauge is not told
    faults: tuple[Fault, ...]
    limits: PassLimits
    seed: int
    checks: tuple[Check, ...] = ()
    requirement: str = ""  # the user's own ID for what it proves
    expected_failure: str = ""  # why it is known to fail

    def faults_of(self, *kinds: str) -> list[Fault]:
        return [fault for fault in self.faults if fault.kind in kinds]


@dataclass(frozen=True)
class Result:
    name: str
    status: str  # passed, failed, expected, skipped, or error if the board could not be used
    reasons: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    page: str = ""  # its report's HTML, and later that file's path
    skipped_checks: list[str] = field(default_factory=list)  # each says what it needs
    requirement: str = ""
    seed: int = 0  # the campaign's
    hashes: dict[str, str] = field(default_factory=dict)  # of what ran
    command: str = ""  # that repeats it
    shrunk: str = ""  # the same, for the least of a random life that still fails
    printed: str = ""  # by the firmware, or by its compiler
    log: str = ""  # if it failed, the CSV of what the sensors read, and later that file's path
    curves: dict[str, list[float]] = field(default_factory=dict)  # for a comparison; not saved

    @property
    def is_bad(self) -> bool:
        return self.status in ("failed", "error")
