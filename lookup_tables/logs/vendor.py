"""What can be known of one tool's files, beyond what their headings say."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Vendor:
    name: str
    marks: tuple[str, ...] = ()  # patterns, each of which starts some heading's words
    discharge_sign: int | None = -1  # None if the voltage must tell
    units: dict[str, str] = field(default_factory=dict)  # where a heading gives none
    is_nested: bool = False  # rows for cycles and steps, less indented, lie among the records
    may_lack_a_sign: bool = False  # so that a current of one sign may flow both ways
    # If given, the only columns that are read: for each quantity, patterns with their units, best
    # first. A "cell" pattern captures its number, and "battery" tells interleaved ones apart. Of
    # several units, the first that gives a possible size is taken.
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()  # quantities whose unit is really the user's setting
    unknown: dict[str, float] = field(default_factory=dict)  # what it writes for no reading
    record: str = ""  # a pattern for the first field of a row of data, if there are other rows
    periods_s: tuple[float, ...] = ()  # between its rows, if it has no clock
    has_totals: bool = False  # a quantity's second column sums several controllers
    is_sparse: bool = False  # most rows may lack the current
    sums_controllers: bool = False  # each has a column of its current, and the pack gives their sum
    never_charges: bool = False  # so the voltage is not asked which way the current flows
    may_fold_its_sign: bool = False  # some of its devices report a charge as a discharge
    holds: bool = False  # it logs only changes, so a long step is no gap
