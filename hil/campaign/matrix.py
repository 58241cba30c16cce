"""Reading one [[matrix]] of a campaign into its cases."""

import glob
import itertools
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from numpy.random import Generator

import bms_core
from hil.campaign.case import Case, PassLimits, Simulation
from hil.campaign.draws import is_present
from hil.campaign.own_checks import checks_of
from hil.campaign.sweep import swept
from hil.campaign.trial_keys import check_trial, trial_of
from hil.faults import Fault, parse_fault
from hil.faults.kinds import CELL_KINDS
from hil.outcome import truth_of
from hil.plant.duty import DUTIES
from hil.plant.life import Life
from hil.plant.life_duties import LIFE_DUTIES
from hil.plant.life_plan import DAY_S, Climate
from hil.plant.pack import CONTROLS
from hil.plant.trial import Trial
from hil.trace import FLAG_BITS
from hil.vehicle import CYCLES, Route, load_route, load_vehicle
from lookup_tables.cell import Cell, Limits
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries import CHEMISTRIES, KINDS, typical_cell
from lookup_tables.data import expanded
from lookup_tables.files.fields import Fields
from lookup_tables.logs import Log, read_log
from lookup_tables.logs.reading import reading_in
from lookup_tables.pack import Pack
from lookup_tables.scaling import like, with_settings

MOST_CASES = 99_999  # so that the number of a draw has five digits
_STANDING_LOADS = ("charge", "rest", *DUTIES)
_NO_FAULT = "none"


def matrix_cases(
    path: Path,
    shared: dict[str, Any],
    matrix: object,
    place: int,
    random: Generator | None = None,
    given: tuple[Cell, Pack] | None = None,
) -> list[Case]:
    """`shared` has the file's faults and limits, and the keys that its lives have in common.

    A cell and a pack that are `given` take the place of the matrix's.
    """
    if isinstance(matrix, dict) and all(
        isinstance(life, dict) for life in (shared["life"], matrix.get("life"))
    ):
        matrix = matrix | {"life": shared["life"] | matrix["life"]}
    top = Fields({key: shared[key] for key in ("faults", "limits")}, str(path))
    table = Fields(matrix, str(path), f"matrix[{place + 1}].")
    declared, faults = top.section("faults"), dict[str, Fault | None]()
    for name in declared.names():
        keys = declared.table(name) or declared
        fault = parse_fault(keys, name)
        faults[name] = fault if random is None or is_present(keys, random) else None
    cases = _cases(table, path.parent, faults, _limits(top.table("limits"), PassLimits()), given)
    cases = swept(cases, table, shared["faults"], str(path))
    for case in cases:
        _check(table, case)
    top.refuse_the_rest()
    table.refuse_the_rest()
    return cases


def _limits(table: Fields | None, base: PassLimits) -> PassLimits:
    if table is None:
        return base

    def limit(key: str, most: float = 100) -> float | None:
        return table.within(key, 0, most) if table.has(key) else getattr(base, key)

    return PassLimits(
        limit("rmse"),
        limit("worst"),
        limit("within_3_sigma_pct"),
        limit("beyond_limits_v"),
        limit("spread_pct"),
        limit("range_rmse_pct"),
        table.within("settle_s", 0, 1e9, base.settle_s),
        table.boolean("identical", base.identical),
        tuple(table.texts("flags", list(base.flags), FLAG_BITS)),
        tuple(table.texts("absent_flags", list(base.absent_flags), FLAG_BITS)),
        limit("display_gap"),
        limit("shown_full_pct"),
        limit("mismatch_s", 1e9),
        limit("capacity_pct", 200),
        limit("display_rmse"),
        limit("display_leap"),
        limit("discharged_ah", 1e9),
        limit("charged_ah", 1e9),
        limit("quiet_s", 1e9),
        limit("work_pct"),
        limit("trip_s", 1e9),
        limit("recover_s", 1e9),
        limit("false_trips", 1e9),
        limit("trips", 1e9),
    )


def _cases(
    table: Fields,
    folder: Path,
    faults: dict[str, Fault | None],
    limits: PassLimits,
    given: tuple[Cell, Pack] | None,
) -> list[Case]:
    def beside(key: str, default: str) -> str:
        """A file is looked for beside the campaign's, and anything else is a shipped name."""
        name = table.text(key, default)
        return str(folder / name) if (folder / name).is_file() else name

    true_cell = _load_cell(beside("true_cell", "")) if table.has("true_cell") else None
    name, cell = table.text("name"), _cell(table, beside("cell", "panasonic-18650pf"), true_cell)
    pack = replace(
        Pack.parse(table.text("pack", "1s1p")), bleed_a=table.within("bleed_a", 0, 1e3, 0)
    )
    cell, pack = given or (cell, pack)
    start_pct = table.within("start_soc_pct", 0, 100) if table.has("start_soc_pct") else None
    sources: dict[str, Simulation | Life | Trial | Log] = {}
    always: list[str] = []  # the faults that a life has, whatever the matrix adds
    if life := table.table("life"):
        sources[life.choice("duty", LIFE_DUTIES)] = _life(life, true_cell)
        start_pct = life.within("start_soc_pct", 0, 100, 100 if start_pct is None else start_pct)
        always = life.texts("faults", [], faults)
    elif table.has("trial"):
        sources[""] = trial_of(table.section("trial"), true_cell)
    elif table.has("logs"):
        sources |= _logs(table, folder)
    else:
        sources |= _simulations(table, folder, beside("vehicle", "leaf-30"), true_cell)
    combinations = table.texts("faults", [_NO_FAULT])
    if not 0 < len(sources) * len(combinations) <= MOST_CASES:
        raise table.error("name", f"is {name!r}, whose lists give no case, or over {MOST_CASES}.")
    limits, cases = _limits(table.table("limits"), limits), []
    own = (
        checks_of(table, folder),
        table.text("requirement", ""),
        table.text("expected_failure", ""),
    )
    for (label, source), joined in itertools.product(sources.items(), combinations):
        parts = [it.strip() for it in joined.split("+")]
        table.check_among("faults", parts, {_NO_FAULT, *faults})
        chosen = tuple(filter(None, map(faults.get, always + parts)))
        whole_name = "/".join(filter(None, (name, label, joined)))
        cases.append(Case(whole_name, cell, pack, source, start_pct, chosen, limits, 0, *own))
    return cases


def _cell(table: Fields, name: str, true_cell: Cell | None) -> Cell:
    """A chemistry stands for a datasheet model, with the true cell's capacity on its label."""
    if name in CHEMISTRIES:
        labelled = true_cell or typical_cell(name)
        cell = _datasheet(name, labelled.capacity_ah, labelled.limits.max_v)
    else:
        cell = _load_cell(name)
    keys = "full_v", "full_a", *(field.name for field in fields(Limits))
    return with_settings(cell, {key: table.optional_number(key) for key in keys})


@cache
def _datasheet(chemistry: str, capacity_ah: float, max_v: float) -> Cell:
    limits = {"max_v": max_v} if KINDS[chemistry].tops_v else {}
    return like(typical_cell(chemistry), capacity_ah, limits=limits)


def _load_cell(name: str) -> Cell:
    """A thousand draws name the same few cells. A user's file may change, so it is not kept."""
    return load_cell(name) if Path(name).is_file() else _shipped_cell(name)


_shipped_cell = cache(load_cell)


def _life(table: Fields, true_cell: Cell | None) -> Life:
    period_s = table.within("period_s", 0.01, 3600, 10)
    most_s = period_s * table.within("most_samples", 10, 2e7, 1e6)
    climate = Climate(
        table.within("mean_c", -30, 60, 20),
        table.within("daily_swing_c", 0, 30, 0),
        table.within("yearly_swing_c", -30, 30, 0),
    )
    return Life(
        table.choice("duty", LIFE_DUTIES),
        min(DAY_S * table.within("days", 0.1, 730), most_s),
        climate,
        period_s,
        table.boolean("point_samples", False),
        table.within("voltage_lag_s", 0, 60, 0),
        table.within("load_share", 0.01, 10, 1),
        table.within("wear_pct_per_year", 0, 30, 0),
        true_cell,
    )


def _logs(table: Fields, folder: Path) -> dict[str, Log]:
    logs = {}
    for pattern in map(expanded, table.texts("logs", [])):
        names = [pattern] if (folder / pattern).exists() else glob.glob(pattern, root_dir=folder)  # noqa: PTH207
        if not names:
            raise table.error("logs", f"has {pattern!r}, which matches nothing in {folder}.")
        for name in sorted(names):
            log = read_log(folder / name, reading_in(table))
            logs[name if log.name in logs else log.name] = log
    return logs


def _simulations(
    table: Fields, folder: Path, vehicle_name: str, true_cell: Cell | None
) -> dict[str, Simulation]:
    cycles, vehicle = table.texts("cycles", ["wltc"]), load_vehicle(vehicle_name)
    named = [cycle for cycle in cycles if not (folder / cycle).is_file()]
    table.check_among("cycles", named, [*CYCLES, *_STANDING_LOADS])
    loads: dict[str, Route | str] = {
        cycle: cycle
        if cycle in _STANDING_LOADS
        else load_route(cycle if cycle in named else folder / cycle)
        for cycle in cycles
    }
    temperatures_c = (
        table.array("temperatures_c").ravel() if table.has("temperatures_c") else [25.0]
    )
    if not all(-60 <= temperature_c <= 100 for temperature_c in temperatures_c):
        raise table.error("temperatures_c", "must be from -60 to 100.")
    duration_s = round(table.within("duration_s", 10, 1e7, 7200))
    share, obeys = table.within("power_share", 0, 100, 1), table.texts("closed_loop", [], CONTROLS)
    if "charge" in cycles and not {"limits", "protection"} & set(obeys):
        raise table.error("closed_loop", "needs limits or protection, or nothing ends the charge.")
    step_s, duties = round(table.within("step_s", 1, 3600, 1)), set(cycles) & set(DUTIES)
    if step_s > 1 and set(cycles) - duties:
        raise table.error("step_s", f"goes only with the cycles {', '.join(DUTIES)}.")
    if duties and obeys:
        raise table.error(
            "closed_loop", f"does not go with {min(duties)}, which has its own charger."
        )
    return {
        f"{cycle}/{it:g}C": Simulation(
            loads[cycle], vehicle, float(it), duration_s, share, tuple(obeys), step_s, true_cell
        )
        for cycle, it in itertools.product(cycles, temperatures_c)
    }


def _check(table: Fields, case: Case) -> None:
    check_trial(table, case)
    if isinstance(case.source, Trial):
        return
    if isinstance(case.source, Log):
        if case.faults_of(*CELL_KINDS):
            raise table.error("faults", "has a fault of the cell, which only a cycle can have.")
        if truth_of(case.source, case.cell, case.pack, case.start_soc_pct) is None:
            raise table.error(
                "logs",
                f"has {case.source.name}, whose true SOC is not known. "
                "It needs a charge counter, and a full start or start_soc_pct.",
            )
    elif isinstance(case.source, Life):
        if faults := case.faults_of(*CELL_KINDS.keys() - {"wear", "bent_curve"}):
            raise table.error("faults", f"has a {faults[0].kind}, which a life cannot have.")
    elif case.source.load in DUTIES and case.faults_of("imbalance"):
        raise table.error(
            "faults", f"has an imbalance, but one cell stands for all in {case.source.load}."
        )
    if case.faults_of("imbalance") and not 2 <= case.pack.series <= bms_core.MOST_CELLS:
        raise table.error("pack", "must have 2 to 24 cells in series, for an imbalance.")
